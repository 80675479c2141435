package demo

import (
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/admin"
)

const (
	rowPeriod     = 2 * time.Second
	rowsPerHeader = 20
)

func introduce(out io.Writer, at addresses, token string) {
	dnsHost, dnsPort, _ := net.SplitHostPort(at.dns)
	american, japanese, briton := netip.PrefixFrom(viewerIn("us"), 24).Masked(), viewerIn("jp"), viewerIn("gb")
	url := "http://" + host + videoURI
	fmt.Fprintf(out, `ucdn is routing %[1]s to three simulated downstream CDNs.
alpha covers Europe and beta the Americas; gamma covers Asia and takes what they shed.
A match is starting in Europe, and alpha is too small for it.

Console: http://%[2]s/#token=%[3]s

Try these in another terminal, as viewers in the US, Japan and Britain:

  dig @%[4]s -p %[5]s +short +subnet=%[6]s %[1]s
  curl -iL -H 'Host: %[1]s' -H 'X-Forwarded-For: %[7]s' http://%[8]s%[9]s
  curl 'http://%[10]s/v1/route?client=%[11]s&url=%[12]s'
  ucdn explain --admin %[2]s --client %[11]s %[12]s
  ucdn status --admin %[2]s
  %[13]s=%[3]s ucdn drain --admin %[2]s --for 20s beta

Below: viewers a second, and usage as a part of the hard limit (! is over soft).
Ctrl-C stops.
`, host, at.admin, token, dnsHost, dnsPort, american, japanese, at.http, videoURI, at.api, briton, url, admin.TokenVariable)
}

// narrate prints a row of the router's own status every few seconds, until ctx ends.
func narrate(ctx context.Context, out io.Writer, adminAddress string) error {
	client, err := admin.NewClient(adminAddress, "")
	if err != nil {
		return err
	}
	ticker := time.NewTicker(rowPeriod)
	defer ticker.Stop()
	for rows := 0; ; rows++ {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		status, err := client.Status(ctx)
		if ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
		if rows%rowsPerHeader == 0 {
			fmt.Fprintln(out, "\n"+header(status))
		}
		fmt.Fprintln(out, row(status))
	}
}

func header(status admin.Status) string {
	cells := []string{" time"}
	for _, dcdn := range status.DCDNs {
		cells = append(cells, fmt.Sprintf("%7s usage", dcdn.Name))
	}
	return strings.Join(append(cells, "fallback"), "  ")
}

func row(status admin.Status) string {
	cells := []string{fmt.Sprintf("%4.0fs", status.Now.Sub(status.Started).Seconds())}
	var events []string
	for _, dcdn := range status.DCDNs {
		cells = append(cells, fmt.Sprintf("%5.0f/s %5s", dcdn.DelegationRate(), usage(dcdn)))
		if event := eventAt(dcdn); event != "" {
			events = append(events, dcdn.Name+" "+event)
		}
	}
	cells = append(cells, fmt.Sprintf("%6.0f/s", status.FallbackRate), strings.Join(events, ", "))
	return strings.TrimRight(strings.Join(cells, "  "), " ")
}

func usage(dcdn admin.DCDN) string {
	if len(dcdn.Limits) == 0 || dcdn.Limits[0].Reading == nil {
		return "- "
	}
	limit, mark := dcdn.Limits[0], " "
	if *limit.Reading > limit.Soft {
		mark = "!"
	}
	return fmt.Sprintf("%.0f%%%s", *limit.Reading/limit.Hard*100, mark)
}

func eventAt(dcdn admin.DCDN) string {
	if dcdn.State == admin.Serving {
		return ""
	}
	for _, limit := range dcdn.Limits {
		if dcdn.State == admin.Shedding && limit.Share < 1 {
			return fmt.Sprintf("sheds %.0f%%", math.Ceil(100*(1-limit.Share)))
		}
	}
	return "is " + string(dcdn.State)
}
