package cli

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/mel"
)

// melFlags describe the client, request and response that an expression sees.
type melFlags struct {
	client, url, method      string
	headers, responseHeaders []string
	status                   int
	databases, subdivisions  []string
	asn, country             string
}

func newMELCommand() *cobra.Command {
	var f melFlags
	cmd := &cobra.Command{
		Use:   "mel [flags] EXPR",
		Short: "Evaluate an expression of the metadata expression language",
		Long:  "Prints the value: a string bare, else true, false, nil or the number.\nA variable that no flag describes is nil.",
		Example: `  ucdn mel --client 192.0.2.7 "ep.ipv4addr ipmatch '192.0.2.0/24'"
  ucdn mel --url https://video.example/789/a.mpd 'path_element(req.uri, 1)'`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error { return f.evaluate(cmd, args[0]) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.client, "client", "", "the client's `IP` address")
	flags.StringVar(&f.url, "url", "", "the request's `URL`")
	flags.StringVar(&f.method, "method", "", "the request's `METHOD` (default GET)")
	flags.StringArrayVarP(&f.headers, "header", "H", nil, "a request header as `'Name: value'`; may be repeated")
	flags.IntVar(&f.status, "status", 0, "the response's status `CODE`")
	flags.StringArrayVar(&f.responseHeaders, "response-header", nil, "a response header as `'Name: value'`; may be repeated")
	flags.StringArrayVar(&f.databases, "geoip", nil, "a MaxMind database `FILE` that locates the client; may be repeated")
	flags.StringVar(&f.asn, "asn", "", "the client's AS `NUMBER`, whatever a database says")
	flags.StringVar(&f.country, "country", "", "the client's country `CODE`, such as gb")
	flags.StringSliceVar(&f.subdivisions, "subdivision", nil, "the client's subdivision `CODES`, such as gb-eng")
	return cmd
}

func (f *melFlags) evaluate(cmd *cobra.Command, source string) error {
	program, err := mel.Compile(source)
	if err != nil {
		return err
	}
	printWarnings(cmd, program.Warnings())
	env, err := f.exchange()
	if err != nil {
		return err
	}
	if err := f.locate(env); err != nil {
		return err
	}
	usesPlace := program.Uses()&(mel.UsesASN|mel.UsesCountry|mel.UsesSubdivision) != 0
	if usesPlace && f.asn+f.country == "" && len(f.databases)+len(f.subdivisions) == 0 {
		printWarnings(cmd, []string{"the client's place is unknown: give --geoip, --asn, --country or --subdivision"})
	}
	value, err := program.Eval(env)
	if err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), value)
	return nil
}

// exchange reads the flags as explain does. Placeholders stand in for the parts
// that explain requires, and never reach the expression.
func (f *melFlags) exchange() (*mel.Env, error) {
	question := answer.Question{Client: cmp.Or(f.client, "::"), URL: cmp.Or(f.url, "localhost"), Method: f.method, Headers: f.headers}
	request, err := question.Request()
	if err != nil {
		return nil, err
	}
	question.Headers = f.responseHeaders
	response, err := question.Request()
	if err != nil {
		return nil, fmt.Errorf("response %w", err)
	}
	if f.status != 0 && (f.status < http.StatusContinue || f.status > 599) {
		return nil, fmt.Errorf("status %d is not an HTTP status", f.status)
	}
	env := &mel.Env{Status: f.status, ResponseHeader: response.Header}
	if f.client != "" {
		env.Client = request.Client
	}
	if f.url+f.method != "" || len(f.headers) > 0 {
		env.Method, env.URI, env.Header = request.Method, request.URI, request.Header
	}
	if f.url != "" {
		env.Host, env.Scheme = request.Host, "http"
	}
	if request.Secure {
		env.Scheme = "https"
	}
	return env, nil
}

func (f *melFlags) locate(env *mel.Env) error {
	if len(f.databases) > 0 && f.client == "" {
		return usagef("--geoip needs --client")
	}
	geo, err := footprint.OpenGeo(f.databases...)
	if err != nil {
		return err
	}
	place := geo.Lookup(env.Client)
	var ok bool
	if f.asn != "" {
		if place.ASN, ok = geotext.ParseASN(f.asn); !ok {
			return fmt.Errorf("%q is not an AS number", f.asn)
		}
	}
	if f.country != "" {
		if place.Country, ok = geotext.ParseCountry(f.country); !ok {
			return fmt.Errorf("%q is not a two-letter country code", f.country)
		}
	}
	if len(f.subdivisions) > 0 {
		place.Subdivisions = slices.Clone(f.subdivisions)
	}
	for i, text := range f.subdivisions {
		if place.Subdivisions[i], ok = geotext.ParseSubdivision(text, place.Country); !ok {
			return fmt.Errorf("%q is not a subdivision code such as gb-eng", text)
		}
	}
	env.ASN, env.Country, env.Subdivisions = place.ASN, place.Country, place.Subdivisions
	return nil
}
