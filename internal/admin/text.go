package admin

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/partner"
	"github.com/ucdn/ucdn/internal/si"
)

// WriteText writes the status as tables for a terminal.
func (s Status) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	row := func(cells ...string) {
		for i, cell := range cells {
			cells[i] = diag.Printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	row(s.headline())
	row()
	row("DCDN", "STATE", "PRIORITY", "OFFERED/S", "DELEGATED/S", "ADVERTISEMENT", "TARGETS")
	for _, d := range s.DCDNs {
		row(d.Name, string(d.State), strconv.Itoa(d.Priority), compact(d.HTTP.DemandRate+d.DNS.DemandRate),
			compact(d.DelegationRate()), d.freshness(s.Now), d.health())
	}
	var limits [][]string
	for _, d := range s.DCDNs {
		for _, l := range d.Limits {
			limits = append(limits, limitRow(d.Name, l))
		}
	}
	if len(limits) > 0 {
		row()
		row("DCDN", "LIMIT", "TYPE", "READING", "AGE", "FORECAST", "SOFT", "HARD", "ADMITS", "RULE")
	}
	for _, cells := range limits {
		row(cells...)
	}
	for i, remark := range s.remarks() {
		if i == 0 {
			row()
		}
		for line := range strings.SplitSeq(remark, "\n") {
			row(line)
		}
	}
	return table.Flush()
}

func (s Status) headline() string {
	readiness := "ready"
	if !s.Ready {
		readiness = "not ready"
	}
	line := fmt.Sprintf("ucdn %s, %s, up %s; %s/s to the fallback, %s/s turned away", s.Version, readiness,
		s.Now.Sub(s.Started).Round(time.Second), compact(s.FallbackRate), compact(s.UnavailableRate))
	if s.Fleet != nil && s.Fleet.Connected {
		line += fmt.Sprintf("; fleet of %d", s.Fleet.Nodes)
	}
	return line
}

// remarks is all that wants an operator's attention.
func (s Status) remarks() []string {
	var remarks []string
	add := func(subject, text string) {
		if text != "" {
			remarks = append(remarks, subject+": "+strings.ReplaceAll(text, "\n", "\n    "))
		}
	}
	add("the last reload was refused", s.ReloadError)
	if s.Fleet != nil {
		add("fleet", s.Fleet.Problem)
	}
	for _, d := range s.DCDNs {
		add(d.Name, d.Why)
		add(d.Name+": advertisement", d.Advertisement.Error)
		for _, document := range d.Documents {
			add(d.Name+": "+document.Kind, document.Error)
		}
		for _, target := range d.Targets {
			add(d.Name+": "+target.Target, target.Error)
		}
		for _, l := range d.Limits {
			add(fmt.Sprintf("%s: limit %q", d.Name, l.ID), l.Problem)
		}
		for _, warning := range d.Warnings {
			add(d.Name+": warning", warning)
		}
	}
	return remarks
}

func (d DCDN) freshness(now time.Time) string {
	if d.Advertisement.State == partner.StateNone {
		return "none"
	} else if d.Advertisement.FetchedAt.IsZero() {
		return "a file"
	}
	return fmt.Sprintf("%s, %s old", d.Advertisement.State, now.Sub(d.Advertisement.FetchedAt).Round(time.Second))
}

func (d DCDN) health() string {
	counts := map[string]int{}
	for _, target := range d.Targets {
		counts[target.State]++
	}
	var parts []string
	for _, state := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
	}
	return cmp.Or(strings.Join(parts, ", "), "not probed")
}

func limitRow(dcdn string, l capacity.LimitStatus) []string {
	reading, age, forecast := "-", "-", "-"
	if l.Reading != nil {
		reading, age = compact(*l.Reading), fmt.Sprintf("%.0fs", l.Age)
	}
	if l.Forecast != nil {
		forecast = compact(*l.Forecast)
	}
	return []string{dcdn, shortID(l.ID), l.Type, reading, age, forecast, compact(l.Soft), compact(l.Hard), fmt.Sprintf("%.0f%%", 100*l.Share), l.Rule}
}

// compact writes a number to three digits with an SI prefix.
func compact(value float64) string {
	if value < 0.05 {
		return "0"
	}
	value, prefix := si.Scale(value)
	return fmt.Sprintf("%.3g%s", value, prefix)
}
