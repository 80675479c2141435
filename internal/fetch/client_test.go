package fetch

import (
	"errors"
	"io"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/fetch/fetchtest"
	"github.com/ucdn/ucdn/internal/testkit"
)

const limit = 10_000

var allowLoopback = Guard{netip.MustParsePrefix("127.0.0.1/32")}

func file(t *testing.T, content string) config.Path {
	return config.Path(filepath.Join(testkit.Dir(t, testkit.Files{"file": content}), "file"))
}

func newClient(t *testing.T, endpoint config.Endpoint, guard Guard, others ...config.Endpoint) *Client {
	t.Helper()
	client, err := New(endpoint, guard, others...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

func get(t *testing.T, client *Client, url string) (string, error) {
	response, err := client.Do(t.Context(), Request{URL: url, Limit: limit})
	if err != nil {
		return "", err
	}
	return string(response.Body), response.Err()
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestCredentialsStayWithTheirOrigin(t *testing.T) {
	own, other := fetchtest.NewSite(t), fetchtest.NewSite(t)
	own.Fail("/away", http.StatusFound, "Location", other.Fail("/back", http.StatusFound, "Location", own.Set("/doc", "text")))
	client := newClient(t, config.Endpoint{URL: own.URL + "/away?key=hidden", BearerTokenFile: file(t, "\uFEFFBearer s3cret-token\r\n")}, allowLoopback)
	if body, err := get(t, client, ""); body != "text" || err != nil {
		t.Fatal(body, err)
	}
	for _, path := range []string{"/away", "/doc"} {
		if got := own.Requests(path)[0].Get("Authorization"); got != "Bearer s3cret-token" {
			t.Errorf("%s got Authorization %q", path, got)
		}
	}
	if leaked := other.Requests("/back")[0]; leaked.Get("Authorization") != "" || leaked.Get("Referer") != "" {
		t.Errorf("another port got %v", leaked)
	}
}

func TestGuardHoldsAtDialTimeAndAcrossRedirects(t *testing.T) {
	own, other := fetchtest.NewSite(t), fetchtest.NewSite(t)
	direct := other.Set("/doc", "text")
	client := newClient(t, config.Endpoint{URL: own.URL}, nil)
	for _, url := range []string{
		direct,
		strings.Replace(direct, "127.0.0.1", "localhost", 1),
		strings.Replace(direct, "127.0.0.1", "[::ffff:127.0.0.1]", 1),
		strings.Replace(direct, "//", "//"+own.Listener.Addr().String()+"@", 1),
		strings.Replace(direct, "http:", "ftp:", 1),
		"file://" + string(file(t, "text")),
		own.Fail("/hop", http.StatusTemporaryRedirect, "Location", direct),
	} {
		if _, err := get(t, client, url); !errors.Is(err, ErrRefused) {
			t.Errorf("%s: got %v", url, err)
		}
	}
	if len(other.Requests("/doc")) > 0 {
		t.Error("the refused site was reached")
	}
}

func TestClientCertificate(t *testing.T) {
	server, us := fetchtest.NewIdentity(t), fetchtest.NewIdentity(t)
	site, plain := fetchtest.NewTLSSite(t, server, us.Cert), fetchtest.NewSite(t)
	endpoint := config.Endpoint{URL: site.Set("/doc", "text")}
	_, err := get(t, newClient(t, endpoint, nil), "")
	wantError(t, err, "certificate")

	endpoint.CAFile = file(t, server.Cert)
	if _, err = get(t, newClient(t, endpoint, nil), ""); err == nil {
		t.Error("the site let us in without a certificate")
	}

	endpoint.CertFile, endpoint.KeyFile = file(t, us.Cert), file(t, strings.ReplaceAll(us.Key, "\n", "\r\n"))
	client := newClient(t, endpoint, allowLoopback)
	if body, err := get(t, client, ""); body != "text" || err != nil {
		t.Error(body, err)
	}
	_, err = get(t, client, site.Fail("/down", http.StatusFound, "Location", plain.Set("/doc", "text")))
	wantError(t, err, "from https to http")
}

func TestBadCredentialFilesAreAllListed(t *testing.T) {
	_, err := New(config.Endpoint{
		URL: "https://fci.example", BearerTokenFile: file(t, "two\nlines"), CAFile: file(t, "no PEM"),
		CertFile: file(t, fetchtest.NewIdentity(t).Cert), KeyFile: file(t, fetchtest.NewIdentity(t).Key),
	}, nil)
	for _, want := range []string{"one line", "no PEM certificate", "does not match"} {
		wantError(t, err, want)
	}
}

func TestInheritsCredentialsOfTheSameOriginOnly(t *testing.T) {
	own, other := fetchtest.NewSite(t), fetchtest.NewSite(t)
	for want, feed := range map[string]config.Endpoint{
		"Bearer token":   {URL: own.URL + "/fci", BearerTokenFile: file(t, "token")},
		"Basic dTpwdw==": {URL: strings.Replace(own.URL, "//", "//u:pw@", 1)},
	} {
		for site, want := range map[*fetchtest.Site]string{own: want, other: ""} {
			url := site.Handle("/usage", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Header.Get("Authorization")) })
			if got, err := get(t, newClient(t, config.Endpoint{URL: url}, nil, feed), ""); got != want || err != nil {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		}
	}
}

func TestEqualSeesARotatedToken(t *testing.T) {
	endpoint := config.Endpoint{URL: "https://fci.example", BearerTokenFile: file(t, "old")}
	old, same := newClient(t, endpoint, nil), newClient(t, endpoint, nil)
	testkit.WriteFile(t, string(endpoint.BearerTokenFile), "new")
	if !old.Equal(same) || old.Equal(newClient(t, endpoint, nil)) {
		t.Error("Equal does not follow the token")
	}
}

func TestBodies(t *testing.T) {
	site := fetchtest.NewSite(t)
	client := newClient(t, config.Endpoint{URL: site.URL}, nil)
	packed, full := fetchtest.Gzip("text"), strings.Repeat("x", limit)
	for url, want := range map[string]string{
		site.Set("/gzip", packed, "Content-Encoding", "gzip"):     "text",
		site.Set("/unlabelled", packed):                           "text",
		site.Set("/unpacked", "text", "Content-Encoding", "gzip"): "text",
		site.Set("/full", full):                                   full,
		site.Set("/full.gz", fetchtest.Gzip(full)):                full,
	} {
		if got, err := get(t, client, url); got != want || err != nil {
			t.Errorf("%s: got %.20q, %v", url, got, err)
		}
	}
	for url, want := range map[string]string{
		site.Set("/chunked", full+"x"):                                           "larger than the limit of 10000 bytes",
		site.Set("/stated", "", "Content-Length", "1000000000"):                  "larger than the limit",
		site.Set("/bomb", fetchtest.Gzip(full+"x")):                              "once unpacked",
		site.Set("/cut.gz", packed[:len(packed)-4]):                              "broken gzip",
		site.Set("/half", "te", "Content-Length", "4"):                           "closed before the end",
		site.Set("/brotli", "x", "Content-Encoding", "br"):                       "only gzip",
		site.Set("/headers", "x", "X-Big", strings.Repeat("x", 2*maxHeaderSize)): "headers exceeded",
		site.Fail("/loop", http.StatusFound, "Location", "/loop"):                "more than 5 redirects",
		site.Fail("/denied", http.StatusForbidden):                               "HTTP 403 Forbidden; check the credentials",
	} {
		_, err := get(t, client, url)
		wantError(t, err, want)
	}
}

func TestTimeoutCoversTheWholeAnswer(t *testing.T) {
	site := fetchtest.NewSite(t)
	client := newClient(t, config.Endpoint{URL: site.URL, Timeout: 100 * time.Millisecond}, nil)
	for _, url := range []string{site.Hang("/silent", ""), site.Hang("/drip", "{")} {
		if _, err := get(t, client, url); !errors.Is(err, ErrTimeout) {
			t.Errorf("%s: got %v", url, err)
		}
	}
}

func TestNoSecretInErrors(t *testing.T) {
	site := fetchtest.NewSite(t)
	site.Fail("/echo", http.StatusFound, "Location", "http://[s3cret-token")
	endpoint := config.Endpoint{URL: site.URL + "/echo?key=hidden", BearerTokenFile: file(t, "s3cret-token")}
	if _, err := get(t, newClient(t, endpoint, nil), ""); err == nil || strings.Contains(err.Error(), "s3cret") || strings.Contains(err.Error(), "hidden") {
		t.Errorf("got %v", err)
	}
	if got := Redact("https://user:pw@fci.example/a?key=1#x"); got != "https://fci.example/a" {
		t.Errorf("got %s", got)
	}
}
