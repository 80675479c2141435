package simulate

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/si"
)

// WriteSummary writes a line for each limit, and where the viewers went.
func (r *Result) WriteSummary(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "%s; rule %s\n\n", r.Title, r.Rule)
	fmt.Fprintln(w, "DCDN\tLIMIT\tHARD\tPEAK/HARD\tOVER HARD\tCAPACITY USED\tSHED")
	for _, s := range r.Limits {
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%.0f%%\t%.1f%%\n",
			s.DCDN, diag.Printable(s.ID), quantity(s.Hard, s.unit()), s.peakRatio(), s.OverHard(), 100*s.Used(), 100*s.Shed(s.Whole()))
	}
	var parts []string
	rest := r.Viewers
	for _, dcdn := range slices.Sorted(maps.Keys(r.Delegated)) {
		parts = append(parts, fmt.Sprintf("%.1f%% to %s", 100*r.Delegated[dcdn]/max(r.Viewers, 1), dcdn))
		rest -= r.Delegated[dcdn]
	}
	parts = append(parts, fmt.Sprintf("%.1f%% not delegated", 100*rest/max(r.Viewers, 1)))
	fmt.Fprintf(w, "\n%.0f viewers: %s\n", r.Viewers, strings.Join(parts, ", "))
	if r.Weight > 1 {
		fmt.Fprintf(w, "Each routed request stood for %.0f viewers.\n", r.Weight)
	}
	return w.Flush()
}

func (s *Series) peakRatio() string {
	if s.Hard == 0 {
		return "-"
	}
	return fmt.Sprintf("%.2f", s.Peak()/s.Hard)
}

func (s *Series) unit() string {
	switch s.Type {
	case "egress":
		return "bit/s"
	case "requests":
		return "/s"
	}
	return ""
}

// quantity writes a number to three digits, with an SI prefix.
func quantity(v float64, unit string) string {
	v, prefix := si.Scale(v)
	if strings.HasPrefix(unit, "bit") {
		return fmt.Sprintf("%.3g %s%s", v, prefix, unit)
	}
	return fmt.Sprintf("%.3g%s%s", v, prefix, unit)
}
