// Package fetch is the HTTP client for everything that we read from a partner.
// It sends credentials only to the origin that they were configured for, guards
// every other destination, and bounds the time and size of each answer.
package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/config"
)

const (
	maxRedirects   = 5
	defaultTimeout = 10 * time.Second
	// UserAgent names us to partners.
	UserAgent = "ucdn"
)

// ErrTimeout marks a fetch that did not finish in time.
var ErrTimeout = errors.New("no complete answer")

// A Client is safe for concurrent use.
type Client struct {
	url       string
	timeout   time.Duration
	guard     Guard
	origins   []*origin
	elsewhere *http.Transport
}

// New reads the credentials of endpoint, whose URL and timeout are the
// client's defaults. Its URL may be empty. The origins of others are reached
// with their own credentials, and any other only as guard permits.
func New(endpoint config.Endpoint, guard Guard, others ...config.Endpoint) (*Client, error) {
	// No proxy for other origins: the guard would check the proxy and not the destination.
	c := &Client{url: endpoint.URL, timeout: cmp.Or(endpoint.Timeout, defaultTimeout), guard: guard, elsewhere: newTransport(guard.Dialer())}
	var faults []error
	for _, e := range append([]config.Endpoint{Inherit(endpoint, others)}, others...) {
		if e.URL == "" || c.originNamed(Origin(e.URL)) != nil {
			continue
		}
		o, err := newOrigin(e)
		if err != nil {
			faults = append(faults, err)
			continue
		}
		c.origins = append(c.origins, o)
	}
	if faults != nil {
		return nil, errors.Join(faults...)
	}
	return c, nil
}

func (c *Client) originNamed(name string) *origin {
	if i := slices.IndexFunc(c.origins, func(o *origin) bool { return o.name == name }); i >= 0 {
		return c.origins[i]
	}
	return nil
}

// Equal reports whether other behaves as c does, the content of credential files included.
func (c *Client) Equal(other *Client) bool {
	return c.url == other.url && c.timeout == other.timeout && slices.Equal(c.guard, other.guard) &&
		slices.EqualFunc(c.origins, other.origins, func(a, b *origin) bool { return a.digest == b.digest })
}

// Close closes the idle connections. The client can still be used.
func (c *Client) Close() {
	c.elsewhere.CloseIdleConnections()
	for _, o := range c.origins {
		o.transport.CloseIdleConnections()
	}
}

// A Request is a GET, or a POST if it has a Body.
type Request struct {
	URL         string // default: the endpoint's
	Accept      string
	ContentType string
	Body        []byte
	Limit       int64      // bytes of the answer, before and after gzip
	Have        Validators // of the copy that the caller holds
}

// A Response has been read whole.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	URL    *url.URL // after redirects
}

// Err returns an error for any status but 200.
func (r *Response) Err() error {
	if r.Status == http.StatusOK {
		return nil
	}
	message := strings.TrimSpace(fmt.Sprintf("HTTP %d %s", r.Status, http.StatusText(r.Status)))
	if r.Status == http.StatusUnauthorized || r.Status == http.StatusForbidden {
		message += "; check the credentials"
	}
	return errors.New(message)
}

// Do makes the request and follows redirects. Every status gives a Response. An
// error holds no secret, and does not name the URL.
func (c *Client) Do(ctx context.Context, request Request) (*Response, error) {
	timed, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	response, err := c.do(timed, request)
	switch {
	case err == nil:
		return response, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case timed.Err() != nil:
		return nil, fmt.Errorf("%w within %s", ErrTimeout, c.timeout)
	}
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err
	}
	if scrubbed := c.Scrub(err.Error()); scrubbed != err.Error() {
		return nil, errors.New(scrubbed)
	}
	return nil, err
}

func (c *Client) do(ctx context.Context, request Request) (*Response, error) {
	method, body := http.MethodGet, io.Reader(nil)
	if request.Body != nil {
		method, body = http.MethodPost, bytes.NewReader(request.Body)
	}
	outgoing, err := http.NewRequestWithContext(ctx, method, cmp.Or(request.URL, c.url), body)
	if err != nil {
		return nil, errors.New("not a valid URL")
	}
	for name, value := range map[string]string{
		"User-Agent": UserAgent, "Accept-Encoding": "gzip", "Accept": request.Accept, "Content-Type": request.ContentType,
		"If-None-Match": request.Have.ETag, "If-Modified-Since": request.Have.LastModified,
	} {
		if value != "" {
			outgoing.Header.Set(name, value)
		}
	}
	client := http.Client{Transport: (*byOrigin)(c), CheckRedirect: checkRedirect}
	incoming, err := client.Do(outgoing)
	if err != nil {
		return nil, err
	}
	defer incoming.Body.Close()
	response := &Response{Status: incoming.StatusCode, Header: incoming.Header, URL: incoming.Request.URL}
	if response.Body, err = readBody(incoming, request.Limit); err != nil && response.Status == http.StatusOK {
		return nil, err // with any other status, that is the news
	}
	return response, nil
}

func checkRedirect(next *http.Request, via []*http.Request) error {
	next.Header.Del("Referer") // it would carry our query string
	switch {
	case len(via) > maxRedirects:
		return fmt.Errorf("more than %d redirects", maxRedirects)
	case via[len(via)-1].URL.Scheme == "https" && next.URL.Scheme == "http":
		return fmt.Errorf("%w: a redirect from https to http", ErrRefused)
	}
	return nil
}

// byOrigin decides anew for each redirect whether it leads to a configured origin.
type byOrigin Client

func (b *byOrigin) RoundTrip(request *http.Request) (*http.Response, error) {
	name := originOf(request.URL)
	if name == "" {
		return nil, fmt.Errorf("%w: only http and https URLs are fetched", ErrRefused)
	}
	request = request.Clone(request.Context())
	request.Header.Del("Authorization")
	o := (*Client)(b).originNamed(name)
	if o == nil {
		return b.elsewhere.RoundTrip(request)
	}
	if o.authorization != "" {
		request.Header.Set("Authorization", o.authorization)
	}
	return o.transport.RoundTrip(request)
}

// Scrub removes our credentials from text that a server may have echoed them in.
func (c *Client) Scrub(text string) string {
	const shortestSecret = 6 // replacing less would garble innocent words
	for _, o := range c.origins {
		for _, secret := range o.secrets {
			if len(secret) >= shortestSecret {
				text = strings.ReplaceAll(text, secret, "[secret]")
			}
		}
	}
	return text
}

// Redact returns a URL as it may be shown: without a user, password or query.
func Redact(rawURL string) string {
	const longestShown = 200
	u, err := url.Parse(rawURL)
	if err != nil {
		return "(not a valid URL)"
	}
	u.User, u.RawQuery, u.Fragment = nil, "", ""
	if shown := u.String(); len(shown) <= longestShown {
		return shown
	}
	return u.String()[:longestShown] + "..."
}
