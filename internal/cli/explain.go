package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/url"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/daemon"
)

type explainOptions struct {
	answer.Question
	configPath, admin, tokenFile string
	asJSON                       bool
}

func newExplainCommand() *cobra.Command {
	var o explainOptions
	cmd := &cobra.Command{
		Use:   "explain (--config FILE | --admin ADDRESS) --client IP URL",
		Short: "Make one decision and say why",
		Long: `Make one decision and say why each dCDN was or was not chosen. Nothing is counted.

With --config, advertisements and telemetry are fetched once. With --admin, a running
router answers, with what it has learned and the traffic that it sees.`,
		Example: "  ucdn explain --config ucdn.yaml --client 198.51.100.7 https://video.ucdn.example/live.m3u8",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			o.URL = args[0]
			document, err := o.ask(cmd)
			if err != nil {
				return err
			}
			return o.print(cmd.OutOrStdout(), document)
		},
	}
	addConfigFlag(cmd, &o.configPath)
	flags := cmd.Flags()
	flags.StringVar(&o.admin, "admin", "", "ask the router whose admin port is at `ADDRESS`")
	flags.StringVar(&o.tokenFile, "token-file", "", "the `FILE` with the admin token (default: $"+admin.TokenVariable+")")
	flags.StringVar(&o.Client, "client", "", "the client's `IP` address")
	flags.StringVar(&o.Mode, "mode", "http", "dns or http")
	flags.StringVar(&o.Method, "method", "GET", "the request's method")
	flags.StringArrayVarP(&o.Headers, "header", "H", nil, "a request header, as `'Name: value'`; repeatable")
	flags.BoolVar(&o.asJSON, "json", false, "print JSON")
	cmd.MarkFlagsOneRequired("config", "admin")
	cobra.CheckErr(cmd.MarkFlagRequired("client"))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("mode", cobra.FixedCompletions([]string{"dns", "http"}, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

// ask returns the explanation as JSON, which is how a running router gives it.
func (o *explainOptions) ask(cmd *cobra.Command) ([]byte, error) {
	if mode := strings.ToLower(o.Mode); mode != "dns" && mode != "http" {
		return nil, usagef("--mode is dns or http, not %q", o.Mode)
	}
	request, err := o.Request()
	if err != nil {
		return nil, err
	}
	if o.admin != "" {
		client, err := admin.NewClient(o.admin, o.tokenFile)
		if err != nil {
			return nil, err
		}
		return client.Explain(cmd.Context(), url.Values{
			"client": {o.Client}, "url": {o.URL}, "mode": {o.Mode}, "method": {o.Method}, "header": o.Headers,
		})
	}
	inspection, err := daemon.Inspect(cmd.Context(), o.configPath)
	if err != nil {
		return nil, err
	}
	printWarnings(cmd, inspection.Warnings)
	if inspection.FetchError != nil {
		printWarnings(cmd, []string{inspection.FetchError.Error()})
	}
	if _, known := inspection.Table.Service(request.Host); !known {
		return nil, fmt.Errorf("no service in %s has the host %q", o.configPath, request.Host)
	}
	return json.Marshal(inspection.Explain(cmd.Context(), request))
}

// explanation leaves metadata as the JSON that it is shown as.
type explanation struct {
	answer.Explanation
	Metadata []struct {
		Type  string          `json:"generic-metadata-type"`
		Value json.RawMessage `json:"generic-metadata-value"`
	} `json:"metadata"`
}

func (o *explainOptions) print(out io.Writer, document []byte) error {
	var text bytes.Buffer
	if o.asJSON {
		if err := json.Indent(&text, bytes.TrimSpace(document), "", "  "); err != nil {
			return err
		}
		_, err := fmt.Fprintln(out, text.String())
		return err
	}
	var e explanation
	if err := json.Unmarshal(document, &e); err != nil {
		return err
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	e.describe(func(label, value string) {
		if value != "" {
			fmt.Fprintf(table, "%s\t%s\n", label, strings.Join(strings.Fields(value), " "))
		}
	})
	if err := table.Flush(); err != nil {
		return err
	}
	_, err := fmt.Fprint(out, printable(text.String()))
	return err
}

func (e *explanation) describe(row func(label, value string)) {
	row("decision", e.Outcome+": "+e.Reason)
	row("service", e.Service)
	row("dcdn", e.DCDN)
	row("transport", e.Transport)
	if e.Recursive {
		row("target", "from the dCDN's redirection interface")
	}
	if e.TTL != nil && e.Scope != nil {
		row("answer", fmt.Sprintf("%s, TTL %d s, scope /%d", cmp.Or(e.Host, "none"), *e.TTL, *e.Scope))
	} else if e.Status != 0 {
		row("answer", fmt.Sprint(e.Status, " ", e.Location))
	}
	for _, stage := range e.Stages {
		row("stage fired", stage)
	}
	row("rewritten to", e.RewrittenURI)
	row("path pattern", e.Pattern)
	for _, object := range e.Metadata {
		row("metadata", object.Type+" "+string(object.Value))
	}
	row("cache key", cmp.Or(e.CacheKey, e.CacheKeyError))
	for _, c := range e.Candidates {
		row("\n"+c.DCDN, fmt.Sprintf("%s: %s", c.Verdict, c.Why))
		row("  order", fmt.Sprintf("priority %d, weight %g", c.Priority, c.Weight))
		row("  footprint", c.Footprint)
		row("  target", c.Target)
		row("  transport", c.Transport)
		for _, limit := range c.Limits {
			row("  limit", fmt.Sprintf("%s (%s): %s", limit.ID, limit.Type, limit.Why))
		}
	}
}
