package coverage

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/ucdn/ucdn/internal/diag"
)

// The text form is a summary; the JSON form has everything.
const (
	namesShown    = 8
	overlapsShown = 20
)

// String returns the report as lines of text.
func (r Report) String() string {
	var out strings.Builder
	line := func(format string, args ...any) { out.WriteString(diag.Printable(fmt.Sprintf(format, args...)) + "\n") }
	if len(r.DCDNs) > 0 {
		line("Coverage")
	}
	for _, dcdn := range r.DCDNs {
		dcdn.write(line)
	}
	if len(r.Overlaps) > 0 {
		line("Overlaps")
	}
	for _, overlap := range r.Overlaps[:min(len(r.Overlaps), overlapsShown)] {
		overlap.write(line)
	}
	if more := len(r.Overlaps) - overlapsShown; more > 0 {
		line("  and %d more pairs", more)
	}
	return out.String()
}

func (d DCDN) write(line func(format string, args ...any)) {
	if d.Why != "" {
		line("  %s: nobody, because %s", d.Name, d.Why)
	} else {
		line("  %s: %s", d.Name, d.describe())
	}
	if len(d.Countries) > 0 && (d.IPv4 < allIPv4 || d.IPv6 < allIPv6) {
		shares := make([]string, len(d.Countries))
		for i, country := range d.Countries {
			shares[i] = country.share()
		}
		line("    of each country: %s", shortList(shares))
	}
	for _, namespace := range d.Namespaces {
		kind := "coverage"
		if namespace.Resource {
			kind = "resource, never matches clients"
		}
		line("    namespace %s (%s): %s", namespace.Name, kind, shortList(namespace.Footprints))
	}
	for _, problem := range d.Problems {
		line("    %s", problem)
	}
}

func (c Country) share() string {
	if c.IPv4 == 0 {
		return c.Country + " " + percent(c.V6) + " of IPv6"
	}
	return c.Country + " " + percent(c.V4)
}

func percent(fraction float64) string {
	switch {
	case fraction < 0.01:
		return "<1%"
	case fraction > 0.99 && fraction < 1:
		return ">99%"
	}
	return fmt.Sprintf("%.0f%%", 100*fraction)
}

func (o Overlap) write(line func(format string, args ...any)) {
	order := "shared by weight"
	switch {
	case o.Priorities[0] < o.Priorities[1]:
		order = o.DCDNs[0] + " is tried first"
	case o.Priorities[0] > o.Priorities[1]:
		order = o.DCDNs[1] + " is tried first"
	}
	line("  %s and %s: %s; %s", o.DCDNs[0], o.DCDNs[1], o.describe(), order)
	for _, example := range o.Examples {
		line("    %s: %s has %s; %s has %s", example.Network, o.DCDNs[0], example.Advertised[0], o.DCDNs[1], example.Advertised[1])
	}
}

func (s Size) describe() string {
	numbers := message.NewPrinter(language.English)
	ipv4, ipv6 := numbers.Sprintf("%d IPv4 addresses", s.IPv4), numbers.Sprintf("%.0f IPv6 /48s", s.IPv6)
	switch s.IPv4 {
	case 0:
		ipv4 = "no IPv4"
	case 1:
		ipv4 = "1 IPv4 address"
	case allIPv4:
		ipv4 = "all of IPv4"
	}
	switch {
	case s.IPv6 == 0:
		ipv6 = "no IPv6"
	case s.IPv6 < 1:
		ipv6 = "part of an IPv6 /48"
	case s.IPv6 == 1:
		ipv6 = "1 IPv6 /48"
	case s.IPv6 >= allIPv6:
		ipv6 = "all of IPv6"
	}
	return ipv4 + ", " + ipv6
}

func shortList(items []string) string {
	switch {
	case len(items) == 0:
		return "none"
	case len(items) > namesShown:
		return strings.Join(items[:namesShown], ", ") + " and " + strconv.Itoa(len(items)-namesShown) + " more"
	}
	return strings.Join(items, ", ")
}
