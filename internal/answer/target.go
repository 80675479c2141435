package answer

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"net/textproto"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/router"
)

const maxURLLength = 32 << 10

// Question asks where a client's request goes, in the words of the API and
// the command line.
type Question struct {
	Client string
	URL    string
	Mode   string // "http" if empty
	Method string // "GET" if empty
	// Headers are lines such as "User-Agent: x".
	Headers []string
}

// ParseQuery builds the request from the parameters of /v1/route.
func ParseQuery(query url.Values) (router.Request, error) {
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch {
		case !slices.Contains([]string{"client", "url", "mode", "method", "header"}, name):
			return router.Request{}, fmt.Errorf("unknown parameter %.64q; if it is part of url, percent-encode the URL", name)
		case name != "header" && len(query[name]) > 1:
			return router.Request{}, fmt.Errorf("%s is given more than once", name)
		}
	}
	return Question{query.Get("client"), query.Get("url"), query.Get("mode"), query.Get("method"), query["header"]}.Request()
}

// Request checks the question, and reports all its faults.
func (q Question) Request() (router.Request, error) {
	r := router.Request{Mode: router.HTTP, Method: cmp.Or(q.Method, http.MethodGet), Header: http.Header{}}
	var faults []string
	note := func(err error) {
		if err != nil {
			faults = append(faults, err.Error())
		}
	}
	var err error
	r.Client, err = parseClient(strings.TrimSpace(q.Client))
	note(err)
	r.Secure, r.Host, r.URI, err = SplitURL(strings.TrimSpace(q.URL))
	note(err)
	if !httpguts.ValidHeaderFieldName(r.Method) {
		note(fmt.Errorf("method %.64q is not an HTTP method", q.Method))
	}
	note(addHeaders(r.Header, q.Headers))
	switch strings.ToLower(q.Mode) {
	case "", "http":
	case "dns":
		r = router.Request{Mode: router.DNS, Client: r.Client, Host: r.Host}
	default:
		note(fmt.Errorf("mode %.64q is neither http nor dns", q.Mode))
	}
	if len(faults) > 0 {
		return router.Request{}, errors.New(strings.Join(faults, "; "))
	}
	return r, nil
}

func parseClient(text string) (netip.Addr, error) {
	if text == "" {
		return netip.Addr{}, errors.New("client is missing")
	}
	addr, ok := ParseNode(text)
	if !ok {
		return addr, fmt.Errorf("client %.64q is not an IP address", text)
	}
	return addr, nil
}

// addHeaders does not quote a bad line, which may hold a secret.
func addHeaders(header http.Header, lines []string) error {
	for i, line := range lines {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return fmt.Errorf(`header %d is not of the form "Name: value"`, i+1)
		}
		header.Add(name, textproto.TrimString(value))
	}
	return nil
}

// SplitURL takes a URL apart without touching the bytes of its path and query,
// as net/url would. Without a scheme it is read as http.
func SplitURL(text string) (secure bool, host, uri string, err error) {
	switch {
	case text == "":
		return false, "", "", errors.New("url is missing")
	case len(text) > maxURLLength:
		return false, "", "", fmt.Errorf("url is longer than %d bytes", maxURLLength)
	}
	text, _, _ = strings.Cut(text, "#")
	scheme, authority, uri := cutURL(text)
	if scheme = strings.ToLower(scheme); scheme != "" && scheme != "http" && scheme != "https" {
		return false, "", "", fmt.Errorf("url has the scheme %.16q, not http or https", scheme)
	}
	switch {
	case authority == "" || !httpguts.ValidHostHeader(authority):
		err = errors.New("url needs a host name in ASCII, with no user name, as in https://video.example.com/a.m3u8")
	case !validURI(uri):
		err = errors.New("url has a space, a control character or a broken percent-escape in its path or query")
	}
	return scheme == "https", router.CleanHost(authority), uri, err
}

func cutURL(text string) (scheme, authority, uri string) {
	if before, after, found := strings.Cut(text, "://"); found && !strings.ContainsAny(before, "/?") {
		scheme, text = before, after
	}
	end := strings.IndexAny(text, "/?")
	switch {
	case end < 0:
		return scheme, text, "/"
	case text[end] == '?':
		return scheme, text[:end], "/" + text[end:]
	}
	return scheme, text[:end], text[end:]
}

// RequestURI returns the path and query as the client spelt them. It is empty
// if the request has none, as with CONNECT.
func RequestURI(r *http.Request) string {
	switch {
	case r.RequestURI == "": // made by a program, not read from a client
		return r.URL.RequestURI()
	case r.RequestURI[0] == '/':
		return r.RequestURI
	case r.URL.Scheme != "http" && r.URL.Scheme != "https" || r.URL.Host == "":
		return ""
	}
	_, _, uri := cutURL(r.RequestURI)
	return uri
}

// validURI reports whether uri can stand in a Location as it is. A fragment
// cannot: the client would go on to ask for another path than we checked.
func validURI(uri string) bool {
	for i := range len(uri) {
		if c := uri[i]; c <= ' ' || c == '#' || c == 0x7f {
			return false
		}
	}
	return strings.HasPrefix(uri, "/") && PathEscapesValid(uri)
}

// PathEscapesValid reports whether each % before the query starts an escape.
func PathEscapesValid(uri string) bool {
	if strings.IndexByte(uri, '%') < 0 {
		return true
	}
	isHex := func(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }
	for i := 0; i < len(uri) && uri[i] != '?'; i++ {
		if uri[i] == '%' && (i+2 >= len(uri) || !isHex(uri[i+1]) || !isHex(uri[i+2])) {
			return false
		}
	}
	return true
}
