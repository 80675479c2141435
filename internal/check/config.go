// Package check is the work of `ucdn check`.
package check

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/coverage"
	"github.com/ucdn/ucdn/internal/daemon"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// Result is what a check found. Err lists the faults that fail it.
type Result struct {
	Text     string
	Warnings []string
	Err      error
}

// Config checks a configuration and everything that it names.
func Config(ctx context.Context, path string) Result {
	inspection, err := daemon.Inspect(ctx, path)
	if err != nil {
		return Result{Err: err}
	}
	covered := coverage.Build(inspection.Inputs, inspection.Table)
	limits, unmeasured := describeLimits(inspection)
	result := Result{
		Warnings: slices.Concat(inspection.Warnings, unmeasured, loops(inspection), locationProblems(inspection.Inputs)),
		Err:      errors.Join(inspection.FetchError, covered.Err()),
	}
	for _, section := range []string{covered.String(), limits, describeSupport(inspection)} {
		if section = strings.TrimSpace(section); section != "" && len(inspection.Config.DCDNs) > 0 {
			result.Text += section + "\n\n"
		}
	}
	if result.Err == nil {
		result.Text += fmt.Sprintf("%s: ok: %s, %s\n", path, count(len(inspection.Config.Services), "service"), count(len(inspection.Config.DCDNs), "dCDN"))
	}
	return result
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// table lays rows out in columns under a title, or gives "" if there is only the heading row.
func table(title string, rows [][]string) string {
	if len(rows) < 2 {
		return ""
	}
	var text strings.Builder
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = strings.Join(strings.Fields(cell), " ")
		}
		fmt.Fprintln(columns, "  "+strings.Join(row, "\t"))
	}
	_ = columns.Flush() // a strings.Builder does not fail
	return title + "\n" + text.String()
}

func describeLimits(inspection *daemon.Inspection) (text string, unmeasured []string) {
	rows := [][]string{{"dCDN", "limit", "type", "soft", "hard", "usage from"}}
	for i, partner := range inspection.Capacity() {
		for _, limit := range partner.Limits {
			source, problem := usageSource(&inspection.Config.DCDNs[i], limit)
			rows = append(rows, []string{partner.Name, limit.ID, limit.Type, fmt.Sprintf("%g", limit.Soft), fmt.Sprintf("%g", limit.Hard), source})
			if problem != "" {
				unmeasured = append(unmeasured, fmt.Sprintf("dCDN %s: limit %q cannot be measured: %s", partner.Name, limit.ID, problem))
			}
		}
	}
	return table("Limits", rows), unmeasured
}

func usageSource(dcdn *config.DCDN, limit capacity.LimitStatus) (source, problem string) {
	polled := slices.ContainsFunc(dcdn.Telemetry, func(t config.Telemetry) bool {
		return t.Source == limit.Source && (t.Prometheus == nil || t.Prometheus.Queries[limit.Metric] != "")
	})
	switch {
	case limit.Source != "" && polled:
		return fmt.Sprintf("telemetry %s, metric %s", limit.Source, limit.Metric), ""
	case limit.Reading != nil && limit.Rule != "own count":
		return "the advertisement", ""
	case limit.Source != "":
		effect := "admits nothing"
		if dcdn.WhenUnknown == "open" {
			effect = "does not restrict"
		}
		return "nowhere", fmt.Sprintf("no entry under telemetry gives the metric %q of source %q, so it %s", limit.Metric, limit.Source, effect)
	case limit.Type == "requests":
		return "our own count", ""
	}
	return "nowhere", "it has neither a telemetry source nor a current value, so it does not restrict"
}

// describeSupport is the matrix of services against dCDNs, with a numbered note for each lack.
func describeSupport(inspection *daemon.Inspection) string {
	rows, notes := [][]string{{"service"}}, []string{}
	for _, dcdn := range inspection.Inputs.DCDNs {
		rows[0] = append(rows[0], dcdn.Name)
	}
	for i, service := range inspection.Inputs.Services {
		row := []string{service.Name}
		for _, dcdn := range inspection.Inputs.DCDNs {
			cell := "lacks"
			for _, lack := range inspection.Table.Lacks(i, dcdn.Name) {
				if !slices.Contains(notes, lack) {
					notes = append(notes, lack)
				}
				cell += fmt.Sprintf(" [%d]", slices.Index(notes, lack)+1)
			}
			switch {
			case len(service.DCDNs) > 0 && !slices.Contains(service.DCDNs, dcdn.Name):
				cell = "not used"
			case cell != "lacks":
			case inspection.Table.Serves(i, dcdn.Name):
				cell = "ok"
			default:
				cell = "no target"
			}
			row = append(row, cell)
		}
		rows = append(rows, row)
	}
	for i, note := range notes {
		notes[i] = fmt.Sprintf("  [%d] %s\n", i+1, note)
	}
	return table("Services against dCDNs", rows) + strings.Join(notes, "")
}

// loops finds targets that are routed hosts themselves.
func loops(inspection *daemon.Inspection) (warnings []string) {
	for _, service := range inspection.Inputs.Services {
		if service.Fallback == nil {
			continue
		}
		if _, routed := inspection.Table.Service(service.Fallback.Host); routed {
			warnings = append(warnings, fmt.Sprintf("service %s: the fallback %s is itself routed here, so viewers may loop", service.Name, service.Fallback.Host))
		}
	}
	for _, dcdn := range inspection.Inputs.DCDNs {
		for _, target := range inspection.Table.Targets(dcdn.Name) {
			if _, routed := inspection.Table.Service(target.Name); routed {
				warnings = append(warnings, fmt.Sprintf("dCDN %s: the target %s is itself routed here, so viewers may loop", dcdn.Name, target.Host))
			}
		}
	}
	return warnings
}

// locationProblems lists the footprints of location ACLs that cannot be evaluated.
func locationProblems(inputs router.Config) []string {
	var rules []*metadata.LocationRule
	for _, service := range inputs.Services {
		rules = append(rules, service.Metadata.LocationRules()...)
	}
	var partners []footprint.Context
	for _, dcdn := range inputs.DCDNs {
		partners = append(partners, dcdn.Footprints)
	}
	return metadata.NewLocator(rules, &footprint.Resolver{}, inputs.Geo, partners...).Problems()
}
