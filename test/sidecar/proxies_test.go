// Package sidecar_test runs the built binary's API with real curl, and the
// example configs in the real nginx, HAProxy and Caddy.
package sidecar_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/testkit"
)

// nginxMain includes the example, and keeps nginx within its folder.
const nginxMain = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path temp; proxy_temp_path temp; fastcgi_temp_path temp; uwsgi_temp_path temp; scgi_temp_path temp;
	include nginx.conf;
}`

func TestExampleProxies(t *testing.T) {
	for program, run := range map[string]struct{ examples, args []string }{
		"nginx":   {[]string{"nginx.conf"}, []string{"-e", "stderr", "-p", ".", "-c", "main.conf"}},
		"haproxy": {[]string{"haproxy.cfg", "haproxy.lua"}, []string{"-db", "-f", "haproxy.cfg"}},
		"caddy":   {[]string{"caddy.Caddyfile"}, []string{"run", "--config", "caddy.Caddyfile", "--adapter", "caddyfile"}},
	} {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			cmd := exec.Command(testkit.Need(t, program), run.args...)
			r := testkit.Start(t, answertest.Config+`listen: {api: "127.0.0.1:0"}`, answertest.Files())
			origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				w.Header().Set("Content-Type", "text/plain") // the reply quotes the request
				fmt.Fprintf(w, "origin: %s %s%s %s", r.Method, r.Host, r.RequestURI, body)
			}))
			defer origin.Close()
			address := testkit.FreeAddress(t)
			_, port, _ := net.SplitHostPort(address)
			ports := strings.NewReplacer(":8080", ":"+port, "127.0.0.1:8081", r.API, "127.0.0.1:8000", origin.Listener.Addr().String())
			files := testkit.Files{"main.conf": nginxMain}
			for _, name := range run.examples {
				text, err := os.ReadFile(filepath.Join(testkit.Root(), "examples", name))
				if err != nil {
					t.Fatal(err)
				}
				files[name] = ports.Replace(string(text))
			}
			cmd.Dir = testkit.Dir(t, files)
			cmd.Env = []string{"HOME=" + cmd.Dir}
			testkit.Spawn(t, cmd)
			checkProxy(t, address, r)
		})
	}
}

func checkProxy(t *testing.T, address string, r *testkit.Router) {
	// Alpha covers 127.0.0.2, and nobody 127.0.0.3.
	ask := func(source, url string, args ...string) string {
		const summary = "[%{http_code} %header{location} %header{access-control-allow-origin}]"
		return testkit.Curl(t, append(args, "--interface", source, "--connect-to", "::"+address, "--path-as-is", "-w", summary, url)...)
	}
	if probe, err := net.Listen("tcp", "127.0.0.2:0"); err != nil {
		testkit.Skip(t, "no second loopback address: "+err.Error())
	} else {
		probe.Close()
	}
	testkit.Eventually(t, "the proxy", func() bool { return !strings.Contains(ask("127.0.0.2", "http://video.example/"), "[000") })
	long := "/" + strings.Repeat("x", 5000)
	forged := []string{"-H", "X-Forwarded-For: " + answertest.BetaClient, "-H", "X-Forwarded-Uri: /open", "-H", "X-Forwarded-Host: video.example"}
	for _, c := range []struct {
		want, source, url string
		args              []string
	}{
		{"[302 http://alpha.example//a/../%2F+b?c=%20&dry-run *]", "127.0.0.2", "http://video.example//a/../%2F+b?c=%20&dry-run", nil},
		{"[302 http://alpha.example" + long + " *]", "127.0.0.2", "http://video.example" + long, nil},
		{"[307 http://alpha.example/a *]", "127.0.0.2", "http://video.example/a", []string{"-d", "body"}},
		{"[302 http://alpha.example/new?from=tv *]", "127.0.0.2", "http://staged.example/old", []string{"-H", "X-From: tv"}},
		{"[204  *]", "127.0.0.2", "http://video.example/a", []string{"-X", "OPTIONS", "-H", "Origin: null", "-H", "Access-Control-Request-Method: GET"}},
		{"origin: GET video.example/a?b [200  ]", "127.0.0.3", "http://video.example/a?b", nil},
		{"origin: POST strict.example/a body[200  ]", "127.0.0.3", "http://strict.example/a", []string{"-d", "body"}},
		{"hello you[200  *]", "127.0.0.3", "http://staged.example/hello", []string{"-H", "X-Name: you"}},
		{"forbidden\n[403  ]", "127.0.0.3", "http://guarded.example/x/../local/a", forged},
		{"forbidden\n[403  ]", "127.0.0.3", "http://guarded.example/local/a", []string{"-d", "body"}},
		{"forbidden\n[403  ]", "127.0.0.3", "http://guarded.example/secure/a", []string{"-H", "X-Forwarded-Proto: https"}},
		{"unknown host\n[404  ]", "127.0.0.3", "http://nobody.example/local/a", nil},
	} {
		if got := ask(c.source, c.url, c.args...); !strings.HasSuffix(got, c.want) {
			t.Errorf("%.80s from %s: got %.400q, want %.100q", c.url, c.source, got, c.want)
		}
	}
	if got := ask("127.0.0.3", "http://guarded.example/local/a", "-H", "X-Original-URI: /open"); strings.Contains(got, "origin:") {
		t.Errorf("a forged X-Original-URI got %q", got)
	}
	r.Stop()
	if got := ask("127.0.0.3", "http://guarded.example/local/a"); !strings.Contains(got, "[50") {
		t.Errorf("without the router the viewer got %q", got)
	}
}
