package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/config"
)

// DefaultAddress is where commands look for a router unless told otherwise.
const DefaultAddress = "127.0.0.1:9090"

const maxAnswerSize = 256 << 20

// Client calls a running router's admin API.
type Client struct {
	base, token string
	http        *http.Client
}

// NewClient returns a client for "host:port", ":port" or a URL. The token is
// read from tokenFile or, if that is empty, from the environment.
func NewClient(address, tokenFile string) (*Client, error) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	base, err := url.Parse(address)
	if err != nil || base.Host == "" || base.User != nil || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, fmt.Errorf("the admin address must look like %s or https://admin.example", DefaultAddress)
	}
	// A listen address that stands for every interface is reached over loopback.
	if host := base.Hostname(); host == "" || net.ParseIP(host).IsUnspecified() {
		base.Host = net.JoinHostPort("127.0.0.1", base.Port())
	}
	token, err := readToken(config.Path(tokenFile))
	if err != nil {
		return nil, err
	}
	return &Client{
		base:  base.Scheme + "://" + base.Host + strings.TrimSuffix(base.EscapedPath(), "/"),
		token: token,
		http: &http.Client{
			Timeout:       30 * time.Second,
			Transport:     &http.Transport{DisableKeepAlives: true}, // and no proxy, which would see the token
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}, nil
}

// Status returns /v1/status.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/v1/status")
}

// Explain returns the JSON of /v1/explain for its query parameters.
func (c *Client) Explain(ctx context.Context, query url.Values) ([]byte, error) {
	return call[json.RawMessage](ctx, c, http.MethodGet, "/v1/explain?"+query.Encode())
}

// Drain takes a dCDN out of rotation for a time or, if length is 0, until Undrain.
func (c *Client) Drain(ctx context.Context, dcdn string, length time.Duration) (DrainResult, error) {
	path := "/v1/drains/" + url.PathEscape(dcdn)
	if length != 0 {
		path += "?for=" + url.QueryEscape(length.String())
	}
	return call[DrainResult](ctx, c, http.MethodPut, path)
}

// Undrain ends a drain.
func (c *Client) Undrain(ctx context.Context, dcdn string) (DrainResult, error) {
	return call[DrainResult](ctx, c, http.MethodDelete, "/v1/drains/"+url.PathEscape(dcdn))
}

func call[T any](ctx context.Context, c *Client, method, path string) (result T, err error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+path, nil)
	if err != nil {
		return result, err
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return result, fmt.Errorf("no router answers at %s: %w", c.base, errors.Unwrap(err))
	}
	defer response.Body.Close()
	body := json.NewDecoder(io.LimitReader(response.Body, maxAnswerSize))
	if response.StatusCode == http.StatusOK && body.Decode(&result) == nil {
		return result, nil
	}
	var failure errorBody
	switch {
	case body.Decode(&failure) != nil || failure.Error == "":
		return result, fmt.Errorf("%s answered %q, but not as a ucdn admin port does", c.base, response.Status)
	case response.StatusCode == http.StatusUnauthorized:
		return result, fmt.Errorf("%s: give --token-file or set $%s", failure.Error, TokenVariable)
	}
	return result, errors.New(failure.Error)
}
