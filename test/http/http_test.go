// Package http_test drives the built redirector with real curl.
package http_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"maps"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const (
	fromAlpha = "X-Forwarded-For: " + answertest.AlphaClient
	// summary reads the Location as sent; curl's own redirect_url is normalised.
	summary = "%{http_version} %{http_code} %header{location}"
)

func expect(t *testing.T, want string, args ...string) {
	t.Helper()
	got := testkit.Curl(t, append([]string{"--path-as-is", "-o", "/dev/null", "-w", summary}, args...)...)
	if strings.TrimSpace(got) != want {
		t.Errorf("curl %.80q: got %q, want %q", args, got, want)
	}
}

func TestRedirector(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, answertest.Config+`listen: {http: "127.0.0.1:0", admin: "127.0.0.1:0"}`, answertest.Files())
	ask := func(want, url string, args ...string) {
		t.Helper()
		expect(t, want, append(args, "--connect-to", "::"+r.HTTP, url)...)
	}
	for _, uri := range []string{"//a/../%2F/b+c?d=%zz&e", "/a?"} {
		ask("1.1 302 http://alpha.example"+uri, "http://Video.Example.:8080"+uri, "-H", fromAlpha)
	}
	ask("1.1 302 https://alpha.example/a", "http://video.example/a", "-I", "-H", fromAlpha, "-H", "X-Forwarded-Proto: https")
	ask("1.1 302 https://beta.example:8443/u/tv.live.example/a", "http://tv.live.example/a", "-H", "Forwarded: for="+answertest.BetaClient)
	ask("1 302 http://own.example/a", "http://video.example/a", "--http1.0")
	ask("1.1 302 http://own.example/a", "http://video.example/a", "--http2") // the upgrade is ignored
	ask("1.1 307 http://own.example/a", "http://video.example/a", "-d", "body", "-H", "Expect: 100-continue")
	ask("1.1 302 http://own.example/b", "http://nobody.example/", "--request-target", "http://video.example/b")
	ask("1.1 302 http://own.example/a", "http://back.guarded.example/a", "-H", fromAlpha)
	ask("1.1 403", "http://guarded.example/x/%2e%2e//local/a", "-H", fromAlpha)
	ask("1.1 404", "http://nobody.example/")
	ask("1.1 503", "http://strict.example/")
	ask("1.1 500", "http://staged.example/divide", "-H", "X-By: 0")
	r.AwaitLog("a processing stage failed")

	metrics := testkit.Curl(t, "http://"+r.Admin+"/metrics")
	for _, want := range []string{`{outcome="delegated"} 4`, `{outcome="fallback"} 5`, `{outcome="denied"} 1`, `{outcome="error"} 1`} {
		if !strings.Contains(metrics, "ucdn_http_requests_total"+want) {
			t.Errorf("the metrics lack %s", want)
		}
	}

	r.Write("stages.json", `{"client-request": [{"match": {"expression": "req.uri =="}, "stage-metadata": {}}]}`)
	if r.Reload() {
		t.Error("a broken expression was accepted")
	}
	ask("1.1 302 http://own.example/new?from=tv", "http://staged.example/old", "-H", "X-From: tv")
	if code := r.Stop(); code != 0 {
		t.Errorf("SIGTERM gave exit code %d", code)
	}
}

// certificate returns NAME.pem, a self-signed certificate for host, and NAME.key.
func certificate(t *testing.T, name, host string) testkit.Files {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{DNSNames: []string{host}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	template.Subject.CommonName = name
	signed, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		t.Fatal(err)
	}
	private, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		t.Fatal(err)
	}
	return testkit.Files{
		name + ".pem": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})),
		name + ".key": string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})),
	}
}

const tlsConfig = answertest.Config + `
listen: {http: "127.0.0.1:0", https: "127.0.0.1:0"}
tls:
  certificates:
    - {cert-file: video.pem, key-file: video.key}
    - {cert-file: live.pem, key-file: live.key}
    - {cert-file: news.pem, key-file: news.key}
`

func tlsFiles(t *testing.T) testkit.Files {
	files := answertest.Files()
	for name, host := range map[string]string{"video": "video.example", "live": "*.live.example", "news": "news.live.example"} {
		maps.Copy(files, certificate(t, name, host))
	}
	return files
}

func TestTLS(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, tlsConfig, tlsFiles(t))
	trusting := func(name string, args ...string) []string {
		return append(args, "--cacert", filepath.Join(r.Dir, name+".pem"), "--connect-to", "::"+r.HTTPS, "-H", fromAlpha)
	}
	expect(t, "2 302 https://alpha.example//a/../%2F+?", trusting("video", "--http2", "https://video.example//a/../%2F+?")...)
	expect(t, "2 400", trusting("video", "--http2", "--request-target", "/a#b", "https://video.example/")...)
	expect(t, "1.1 302 https://alpha.example/", trusting("live", "--http1.1", "https://TV.live.example/")...)
	expect(t, "2 307 https://alpha.example/", trusting("news", "-d", strings.Repeat("x", 100_000), "https://news.live.example/")...)

	// With no name the first certificate is served.
	served := func() string {
		conn, err := tls.Dial("tcp", r.HTTPS, &tls.Config{InsecureSkipVerify: true})
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: conn.ConnectionState().PeerCertificates[0].Raw}))
	}
	old, renewed := served(), certificate(t, "video", "video.example")
	r.Write("video.pem", renewed["video.pem"])
	r.AwaitLog("are not a PEM certificate and its key")
	if served() != old {
		t.Error("half a renewal replaced the certificate")
	}
	r.Write("video.key", renewed["video.key"])
	testkit.Eventually(t, "the renewed certificate", func() bool { return served() == renewed["video.pem"] })
}

func TestProxyProtocolFromCurl(t *testing.T) {
	t.Parallel()
	r := testkit.Start(t, tlsConfig+"http: {proxy-protocol: [http, https]}", tlsFiles(t))
	// The header names 127.0.0.1, a trusted proxy again.
	expect(t, "1.1 302 http://alpha.example/a", "--haproxy-protocol", "-H", fromAlpha, "--connect-to", "::"+r.HTTP, "http://video.example/a")
	expect(t, "2 302 https://alpha.example/a", "--haproxy-protocol", "-H", fromAlpha, "-k", "--connect-to", "::"+r.HTTPS, "https://video.example/a")
	if got := testkit.Curl(t, "-k", "-w", summary, "https://"+r.HTTPS); !strings.Contains(got, " 000 ") {
		t.Errorf("a connection without the header got %q", got)
	}
	r.AwaitLog("no valid PROXY protocol header")
}

func TestCheckListsBadCertificates(t *testing.T) {
	t.Parallel()
	files := tlsFiles(t)
	files["ucdn.yaml"], files["live.pem"], files["live.key"] = tlsConfig, files["live.key"], files["live.pem"]
	files["video.pem"] = "\ufeff" + strings.ReplaceAll(files["video.pem"], "\n", "\r\n")
	delete(files, "news.key")
	got := testkit.Run(t, testkit.Dir(t, files), testkit.Binary(t), "check", "--config", "ucdn.yaml")
	secret := strings.Split(files["live.pem"], "\n")[1]
	if got.Code != 1 || !strings.Contains(got.Stderr, "certificates[1].cert-file") || !strings.Contains(got.Stderr, "certificates[2].key-file") ||
		strings.Contains(got.Stderr, "certificates[0]") || strings.Contains(got.Stderr, secret) {
		t.Errorf("got %+v", got)
	}
}
