package admin

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
)

func accessFor(t *testing.T, yaml, token string) (*access, error) {
	t.Helper()
	t.Setenv(TokenVariable, token)
	cfg, err := config.Parse("ucdn.yaml", []byte(yaml))
	if err != nil {
		t.Fatal(err)
	}
	var report diag.Report
	return newAccess(cfg, nil, &report), report.Err()
}

func TestAccess(t *testing.T) {
	const (
		local   = `{listen: {admin: ["127.0.0.1:9090", "[::1]:9090"]}, admin: {hosts: [console.example]}}`
		exposed = `{listen: {admin: ":9090"}}`
		probed  = `{listen: {admin: ":9090"}, admin: {public-probes: true}}`
		bearer  = "Authorization: Bearer secret"
	)
	for _, c := range []struct {
		name, config, token string
		does                action
		headers             []string
		want                int
	}{
		{"reading on loopback", local, "secret", reading, nil, 0},
		{"a change on loopback", local, "secret", changing, nil, 401},
		{"a change with the token", local, "secret", changing, []string{bearer}, 0},
		{"the scheme in lower case", local, "secret", changing, []string{"Authorization: bearer secret"}, 0},
		{"a prefix of the token", local, "secret", changing, []string{"Authorization: Bearer secre"}, 401},
		{"no token at either end", local, "", changing, []string{"Authorization: Bearer "}, 403},
		{"reading when exposed", exposed, "secret", reading, nil, 401},
		{"reading when exposed, with the token", exposed, "secret", reading, []string{bearer, "Host: any.example"}, 0},
		{"a probe when exposed", exposed, "secret", probing, nil, 401},
		{"a public probe", probed, "secret", probing, nil, 0},
		{"reading beside public probes", probed, "secret", reading, nil, 401},
		{"localhost", local, "", reading, []string{"Host: LocalHost.:9090"}, 0},
		{"an IPv6 literal", local, "", reading, []string{"Host: [::1]:9090"}, 0},
		{"a listed name", local, "", reading, []string{"Host: console.example"}, 0},
		{"a rebound name", local, "", reading, []string{"Host: localhost.other.example:9090", "Sec-Fetch-Site: same-origin"}, 403},
		{"our own page", local, "secret", changing, []string{bearer, "Origin: http://127.0.0.1:9090"}, 0},
		{"another port", local, "secret", changing, []string{bearer, "Origin: http://127.0.0.1:8000"}, 403},
		{"an opaque origin", local, "", reading, []string{"Origin: null"}, 403},
		{"another site", local, "", reading, []string{"Sec-Fetch-Site: cross-site"}, 403},
		{"the address bar", local, "", reading, []string{"Sec-Fetch-Site: none"}, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			rules, err := accessFor(t, c.config, c.token)
			if err != nil {
				t.Fatal(err)
			}
			request := httptest.NewRequest(http.MethodGet, "http://127.0.0.1:9090/", nil)
			for _, header := range c.headers {
				name, value, _ := strings.Cut(header, ": ")
				if request.Header.Set(name, value); name == "Host" {
					request.Host = value
				}
			}
			if got, err := rules.refusal(request, c.does); got != c.want {
				t.Errorf("got %d (%v), want %d", got, err, c.want)
			}
		})
	}
}

// A reload can name a loopback address while the old, exposed socket still serves.
func TestSocketOffLoopbackOutranksTheConfig(t *testing.T) {
	rules, _ := accessFor(t, `{listen: {admin: "127.0.0.1:9090"}}`, "")
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)})
	if got, _ := rules.refusal(httptest.NewRequestWithContext(ctx, http.MethodGet, "http://192.0.2.1/", nil), reading); got != 403 {
		t.Errorf("got %d, want 403", got)
	}
}
