package cli

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/daemon"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/simulate"
)

var simulateRules = []string{string(capacity.Forecast), string(capacity.Ramp), string(capacity.OnOff)}

type simulateOptions struct {
	simulate.Conditions
	scenario, rule               string
	configPath, demand, plotPath string
	seed                         uint64
	grid                         bool
	seeds                        int
}

func newSimulateCommand() *cobra.Command {
	var o simulateOptions
	var names []string
	var list strings.Builder
	for _, s := range simulate.Scenarios {
		names = append(names, s.Name)
		fmt.Fprintf(&list, "\n  %-13s %s", s.Name, s.About)
	}
	cmd := &cobra.Command{
		Use:   "simulate [SCENARIO | --config FILE --demand CSV | --grid]",
		Short: "Play demand through the router on a virtual clock",
		Long: "Run the real router and controller on a virtual clock, and report how full each limit gets.\n\n" +
			"Scenarios:" + list.String(),
		Example: "  ucdn simulate --plot crowd.svg\n  ucdn simulate --rule ramp\n" +
			"  ucdn simulate --config ucdn.yaml --demand final.csv --session 45m --bitrate 6e6",
		Args:      cobra.MaximumNArgs(1),
		ValidArgs: names,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := o.validate(cmd, args); err != nil {
				return err
			}
			if o.grid {
				return simulate.WriteGrid(cmd.Context(), cmd.OutOrStdout(), o.seeds)
			}
			o.scenario = append(args, names[0])[0]
			return o.run(cmd)
		},
	}
	o.addFlags(cmd)
	return cmd
}

func (o *simulateOptions) addFlags(cmd *cobra.Command) {
	addConfigFlag(cmd, &o.configPath)
	flags := cmd.Flags()
	flags.StringVar(&o.demand, "demand", "", "a `CSV` file of new viewers per second over time")
	flags.StringVar(&o.rule, "rule", simulateRules[0], strings.Join(simulateRules, ", "))
	flags.StringVar(&o.plotPath, "plot", "", "write an SVG plot to `FILE`")
	flags.DurationVar(&o.Viewers.Session, "session", 5*time.Minute, "how long a viewer stays")
	flags.BoolVar(&o.Viewers.Exponential, "exponential", false, "draw session lengths at random, with --session as the mean")
	flags.Float64Var(&o.Viewers.Bitrate, "bitrate", simulate.DefaultBitrate, "a viewer's bits per second")
	flags.Float64Var(&o.Viewers.RequestRate, "request-rate", 0.5, "a viewer's requests per second to the dCDN")
	flags.Float64Var(&o.Noise, "noise", 0.1, "the largest relative error of a reading")
	flags.DurationVar(&o.Learn, "learn", simulate.DefaultLearn, "hold the opening demand this long first; 0 is a cold start")
	flags.Uint64Var(&o.seed, "seed", 1, "the seed of arrivals and noise")
	flags.DurationVar(&o.Latency, "latency", 25*time.Minute, "in a scenario: how late a reading is")
	flags.DurationVar(&o.Granularity, "granularity", 5*time.Minute, "in a scenario: the period that a reading covers")
	flags.BoolVar(&o.NoSoft, "no-soft", false, "in a scenario: advertise no soft limit")
	flags.BoolVar(&o.grid, "grid", false, "compare the rules over a fixed grid of conditions; takes minutes")
	flags.IntVar(&o.seeds, "seeds", 3, "with --grid: the runs of each cell")
	cmd.MarkFlagsRequiredTogether("config", "demand")
	for _, name := range []string{"latency", "granularity", "no-soft"} {
		cmd.MarkFlagsMutuallyExclusive("config", name)
	}
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("rule", cobra.FixedCompletions(simulateRules, cobra.ShellCompDirectiveNoFileComp)))
}

func (o *simulateOptions) validate(cmd *cobra.Command, args []string) error {
	const day = 24 * time.Hour
	gridFlags := 1
	if cmd.Flags().Changed("seeds") {
		gridFlags++
	}
	v := o.Viewers
	for _, rule := range []struct {
		holds bool
		text  string
	}{
		{len(args) == 0 || o.configPath == "", "give a scenario or --config, not both"},
		{!o.grid || len(args) == 0 && cmd.Flags().NFlag() == gridFlags, "--grid takes only --seeds"},
		{o.grid || gridFlags == 1, "--seeds needs --grid"},
		{o.seeds >= 1 && o.seeds <= 100, "--seeds is from 1 to 100"},
		{slices.Contains(simulateRules, o.rule), "--rule is one of " + strings.Join(simulateRules, ", ")},
		{v.Session >= time.Second && v.Session <= 4*time.Hour, "--session is from 1s to 4h"},
		{v.Bitrate >= 1 && v.Bitrate <= 1e10, "--bitrate is from 1 to 1e10"},
		{v.RequestRate >= 0 && v.RequestRate <= 1000, "--request-rate is from 0 to 1000"},
		{o.Noise >= 0 && o.Noise <= 1, "--noise is from 0 to 1"},
		{min(o.Learn, o.Latency, o.Granularity) >= 0 && max(o.Learn, o.Latency, o.Granularity) <= day,
			"--learn, --latency and --granularity are from 0 to 24h"},
	} {
		if !rule.holds {
			return usagef("%s", rule.text)
		}
	}
	return nil
}

func (o *simulateOptions) run(cmd *cobra.Command) error {
	setup, err := o.setup(cmd)
	if err != nil {
		return err
	}
	setup.Rule, setup.Seed = capacity.Rule(o.rule), o.seed
	result, err := simulate.Run(cmd.Context(), setup)
	if err != nil {
		return err
	}
	if err := result.WriteSummary(cmd.OutOrStdout()); err != nil || o.plotPath == "" {
		return err
	}
	return os.WriteFile(o.plotPath, result.Plot(), 0o644)
}

func (o *simulateOptions) setup(cmd *cobra.Command) (simulate.Setup, error) {
	if o.configPath == "" {
		setup, err := o.Setup(o.scenario)
		if err != nil {
			err = usageError{err}
		}
		return setup, err
	}
	inspection, err := daemon.Inspect(cmd.Context(), o.configPath)
	if err != nil {
		return simulate.Setup{}, err
	}
	var report diag.Report
	report.AddWarnings(inspection.Warnings)
	setup := simulate.FromDemand(o.demand, inspection.State, o.Learn, &report)
	setup.Viewers, setup.Noise = o.Viewers, o.Noise
	printWarnings(cmd, report.Warnings())
	return setup, errors.Join(inspection.FetchError, report.Err())
}
