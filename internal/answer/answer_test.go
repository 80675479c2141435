package answer_test

import (
	"cmp"
	"net/http"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/router"
)

const (
	alpha = answertest.AlphaClient
	beta  = answertest.BetaClient
	other = answertest.OtherClient
)

type scenario struct {
	name    string
	ask     answer.Question
	outcome answer.Outcome
	status  int
	to      string
	body    string
	headers map[string]string // "" for absent
}

func request(t *testing.T, q answer.Question) router.Request {
	t.Helper()
	q.Client = cmp.Or(q.Client, alpha)
	r, err := q.Request()
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func play(t *testing.T, n *answertest.Node, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			x := n.Pipeline.Decide(t.Context(), new(request(t, s.ask)))
			if x.Outcome != s.outcome || x.Status != s.status || string(x.Location) != s.to || x.Body != s.body {
				t.Errorf("got %v %d %q %q (%s), want %v %d %q %q", x.Outcome, x.Status, x.Location, x.Body, x.Reason, s.outcome, s.status, s.to, s.body)
			}
			header := http.Header{}
			x.CopyFields(header)
			for name, want := range s.headers {
				if got := strings.Join(header.Values(name), "|"); got != want {
					t.Errorf("%s is %q, want %q", name, got, want)
				}
			}
		})
	}
}

type (
	ask    = answer.Question
	fields = map[string]string
)

const allowOrigin = "Access-Control-Allow-Origin"

func preflight(url, origin string) ask {
	return ask{URL: url, Method: "OPTIONS", Headers: []string{
		"Origin: " + origin, "Access-Control-Request-Method: GET", "Access-Control-Request-Headers: range",
	}}
}

func TestRedirects(t *testing.T) {
	play(t, answertest.New(t, ""), []scenario{
		{"delegated", ask{URL: "http://video.example/a?b"}, answer.Delegated, 302, "http://alpha.example/a?b", "", fields{"Cache-Control": "no-store", allowOrigin: "*"}},
		{"scheme kept", ask{URL: "HTTPS://Video.Example.:443"}, answer.Delegated, 302, "https://alpha.example/", "", nil},
		{"prefix and host", ask{Client: beta, URL: "a.live.example//x"}, answer.Delegated, 302, "https://beta.example:8443/u/a.live.example//x", "", nil},
		{"mapped client", ask{Client: "::ffff:" + alpha, URL: "video.example?"}, answer.Delegated, 302, "http://alpha.example/?", "", nil},
		{"POST", ask{URL: "video.example/a", Method: "POST"}, answer.Delegated, 307, "http://alpha.example/a", "", nil},
		{"OPTIONS that is no preflight", ask{URL: "video.example/a", Method: "OPTIONS"}, answer.Delegated, 307, "http://alpha.example/a", "", nil},
		{"fallback", ask{Client: other, URL: "video.example/a"}, answer.Fallback, 302, "http://own.example/a", "", nil},
		{"no fallback", ask{Client: other, URL: "strict.example/a"}, answer.Unavailable, 503, "", "no CDN can take this request now\n", fields{"Retry-After": "5", "Cache-Control": "no-store", allowOrigin: "*"}},
		{"unknown host", ask{URL: "nobody.example/a"}, answer.UnknownHost, 404, "", "unknown host\n", nil},
		{"sent back", ask{URL: "back.guarded.example/a"}, answer.Fallback, 302, "http://own.example/a", "", nil},
		{"preflight", preflight("video.example/a", "https://any.example"), answer.Preflight, 204, "", "", fields{allowOrigin: "*", "Access-Control-Allow-Methods": "GET", "Access-Control-Allow-Headers": "range"}},
		{"recursive", ask{URL: "chained.example/a"}, answer.Delegated, 307, "http://cache7.gamma.example:81/a", "", fields{"Cache-Control": "no-store"}},
		{"recursive dCDN fails", ask{URL: "chained.example/down"}, answer.Delegated, 302, "http://alpha.example/down", "", fields{"Cache-Control": "no-store"}},
		{"and nobody follows", ask{Client: other, URL: "chained.example/down"}, answer.Fallback, 302, "http://own.example/down", "", nil},
	})
}

func TestSettings(t *testing.T) {
	n := answertest.New(t, `http: {status: 307, other-status: 308, cache-control: "private, max-age=5",
  cors: {allow-origins: ["HTTPS://www.example:443/"], allow-credentials: true}}`)
	from := func(origin string) ask { return ask{URL: "video.example/", Headers: []string{"Origin: " + origin}} }
	play(t, n, []scenario{
		{"listed origin", from("https://www.example"), answer.Delegated, 307, "http://alpha.example/", "", fields{allowOrigin: "https://www.example", "Access-Control-Allow-Credentials": "true", "Vary": "Origin", "Cache-Control": "private, max-age=5"}},
		{"other origin", from("https://www.example.net"), answer.Delegated, 307, "http://alpha.example/", "", fields{allowOrigin: "", "Vary": "Origin"}},
		{"PUT", ask{URL: "video.example/", Method: "PUT"}, answer.Delegated, 308, "http://alpha.example/", "", nil},
	})
	play(t, answertest.New(t, "http: {cors: {allow-origins: []}}"), []scenario{
		{"CORS off", preflight("video.example/", "https://www.example"), answer.Preflight, 204, "", "", fields{allowOrigin: "", "Vary": ""}},
	})
}

func TestBadSettingsAreAllListed(t *testing.T) {
	_, err := config.Parse("ucdn.yaml", []byte(`listen: {https: ":443"}
http:
  cache-control: max-age=60
  proxy-protocol: [http]
  max-connections: 0
  idle-timeout: 0s
  batch-window: 1s
  cors: {allow-origins: ["*", "www.example", "https://*.example", "https://a.example/b", "%"], allow-credentials: true}
`))
	for _, key := range []string{
		"listen.https", "http.cache-control", "http.proxy-protocol", "http.max-connections", "http.idle-timeout", "http.batch-window",
		"allow-origins[1]", "allow-origins[2]", "allow-origins[3]", "allow-origins[4]", "allow-credentials",
	} {
		if err == nil || !strings.Contains(err.Error(), key+":") {
			t.Errorf("no fault for %s in:\n%v", key, err)
		}
	}
}

func TestMetadataIsCarriedOut(t *testing.T) {
	denied := func(name string, q ask) scenario {
		return scenario{name, q, answer.Denied, 403, "", "forbidden\n", fields{"Cache-Control": "no-store"}}
	}
	scenarios := []scenario{
		{"open path", ask{URL: "guarded.example/a"}, answer.Delegated, 302, "http://alpha.example/a", "", fields{allowOrigin: ""}},
		{"inside the location", ask{Client: beta, URL: "guarded.example/x/../local/%61"}, answer.Delegated, 302, "https://beta.example:8443/u/guarded.example/x/../local/%61", "", nil},
		denied("window is over", ask{URL: "guarded.example/over/a"}),
		denied("wrong protocol", ask{URL: "http://guarded.example/secure/a"}),
		{"right protocol", ask{URL: "https://guarded.example/secure/a"}, answer.Delegated, 302, "https://alpha.example/secure/a", "", nil},
		denied("rewritten into the ACL", ask{URL: "guarded.example/alias"}),
		denied("rewritten out of it", ask{URL: "guarded.example/local/moved"}),
		denied("through the fallback host", ask{URL: "back.guarded.example/local/a"}),
		{"CORS policy", preflight("guarded.example/a", "https://www.example"), answer.Preflight, 204, "", "", fields{allowOrigin: "https://www.example", "Access-Control-Allow-Credentials": "true", "Access-Control-Allow-Headers": ""}},
		{"origin outside it", preflight("guarded.example/a", "https://other.example"), answer.Preflight, 204, "", "", fields{allowOrigin: ""}},
	}
	for _, path := range []string{"/local/a", "//local/a", "/x/../local/a", "/%6cocal/a", "/x/%2e%2e/local/a", "/local%2Fa", "/./local/a", "/LOCAL/a", `/local\a`, "/local/a?/../.."} {
		scenarios = append(scenarios, denied(path, ask{URL: "guarded.example" + path}))
	}
	play(t, answertest.New(t, ""), scenarios)
}

func TestStages(t *testing.T) {
	n := answertest.New(t, "")
	with := func(path string, headers ...string) ask { return ask{URL: "staged.example" + path, Headers: headers} }
	play(t, n, []scenario{
		{"rewrite", with("/old", "X-From: tv"), answer.Delegated, 302, "http://alpha.example/new?from=tv", "", fields{"X-Sent-To": "http://alpha.example/new?from=tv", "Cache-Control": "private", allowOrigin: "*"}},
		{"synthetic", with("/hello", "X-Name: <b>"), answer.Synthetic, 200, "", "hello <b>", fields{"X-Made": "here", "Content-Type": "text/plain; charset=utf-8", "X-Content-Type-Options": "nosniff", allowOrigin: "*"}},
		{"no body in a 204", with("/empty"), answer.Synthetic, 204, "", "", fields{"Content-Type": ""}},
		{"status and delete", with("/permanent"), answer.Delegated, 308, "http://alpha.example/permanent", "", fields{allowOrigin: ""}},
		{"ACL from a rule", with("/a", "User-Agent: robot"), answer.Denied, 403, "", "forbidden\n", nil},
		{"runtime error", with("/divide", "X-By: 0"), answer.Failed, 500, "", "internal error\n", nil},
		{"rewrite with a space", with("/old", "X-From: a b"), answer.Failed, 500, "", "internal error\n", nil},
		{"rewrite with a fragment", with("/old", "X-From: a#b"), answer.Failed, 500, "", "internal error\n", nil},
	})
	if logged := n.Logs.FilterMessage("a processing stage failed").Len(); logged != 3 {
		t.Errorf("%d failures were logged, want 3", logged)
	}
}

func TestExplainCountsNothing(t *testing.T) {
	n := answertest.New(t, "")
	e := n.Pipeline.Explain(t.Context(), request(t, ask{Client: beta, URL: "guarded.example/alias", Headers: []string{"X-Key: k1"}}))
	if e.DCDN != "beta" || e.Service != "guarded" || e.RewrittenURI != "/local/a" || e.Pattern != "/local/*" || e.CacheKey != "k1" ||
		len(e.Stages) != 1 || len(e.Metadata) != 4 || len(e.Candidates) < 2 {
		t.Errorf("got %+v", e)
	}
	if e := n.Pipeline.Explain(t.Context(), request(t, ask{URL: "chained.example/hang"})); !e.Recursive || e.DCDN != "gamma" {
		t.Errorf("a recursive dCDN gives %+v", e)
	}
	if routed := n.Routed.Load(); routed != 0 {
		t.Errorf("%d requests were counted", routed)
	}
}

func TestViewerBehindProxies(t *testing.T) {
	type forwarding = answer.Forwarding
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for _, c := range []struct {
		mode, peer string
		sent       forwarding
		want       string
		secure     bool
	}{
		{"auto", other, forwarding{For: alpha, Proto: "https"}, other, false},
		{"auto", "10.0.0.1", forwarding{}, "10.0.0.1", false},
		{"auto", "10.0.0.1", forwarding{Proto: "HTTPS"}, "10.0.0.1", true},
		{"auto", "10.0.0.1", forwarding{For: beta + ", " + alpha + ",,10.0.0.2 ,", Proto: "https"}, alpha, true},
		{"auto", "10.0.0.1", forwarding{For: alpha + ", 10.0.0.2", Proto: "https, http"}, alpha, true},
		{"auto", "10.0.0.1", forwarding{For: alpha, Proto: "https, http"}, alpha, false},
		{"auto", "10.0.0.1", forwarding{For: alpha + ":4711"}, alpha, false},
		{"auto", "10.0.0.1", forwarding{For: "[2001:db8::1]:80"}, "2001:db8::1", false},
		{"auto", "10.0.0.1", forwarding{For: "2001:db8::1, ::ffff:10.0.0.2"}, "2001:db8::1", false},
		{"auto", "10.0.0.1", forwarding{For: "10.0.0.3, 10.0.0.2"}, "10.0.0.3", false},
		{"auto", "10.0.0.1", forwarding{For: alpha + ", unknown"}, "10.0.0.1", false},
		{"auto", "10.0.0.1", forwarding{Forwarded: `for=` + beta + `, For="[2001:db8::1]:1";proto=https;by=_x, for=10.0.0.2;proto=http`}, "2001:db8::1", true},
		{"auto", "10.0.0.1", forwarding{Forwarded: `for=` + beta + `;x=", for=` + alpha}, alpha, false},
		{"auto", "10.0.0.1", forwarding{Forwarded: `for=` + alpha + `;host="a\",for=` + beta + `"`}, alpha, false},
		{"auto", "10.0.0.1", forwarding{Forwarded: `for=` + alpha + `, for=_hidden`}, "10.0.0.1", false},
		{"auto", "10.0.0.1", forwarding{Forwarded: `for=` + alpha, Proto: "https"}, alpha, true},
		{"auto", "10.0.0.1", forwarding{For: alpha, Forwarded: "for=" + beta + ";proto=https"}, alpha, true},
		{"forwarded", "10.0.0.1", forwarding{For: alpha, Proto: "https", Forwarded: "for=" + beta}, beta, false},
		{"x-forwarded-for", "10.0.0.1", forwarding{Forwarded: "for=" + beta + ";proto=https"}, "10.0.0.1", false},
		{"none", "10.0.0.1", forwarding{For: alpha, Proto: "https", Forwarded: "for=" + beta}, "10.0.0.1", false},
	} {
		proxies := answer.NewProxies(trusted, c.mode)
		got := proxies.Viewer(answer.Viewer{Addr: netip.MustParseAddr(c.peer)}, c.sent)
		if got.Addr.String() != c.want || got.Secure != c.secure {
			t.Errorf("%s from %s with %+v: got %+v, want %s, %v", c.mode, c.peer, c.sent, got, c.want, c.secure)
		}
	}
}

// Whatever a viewer writes, what the proxy appends decides.
func FuzzForwarding(f *testing.F) {
	for _, seed := range []string{"", beta, `for="`, `for=1.1.1.1;x="\`, "[::1]:x,,", "10.0.0.9"} {
		f.Add(seed)
	}
	proxies := answer.NewProxies([]netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}, "auto")
	peer, want := answer.Viewer{Addr: netip.MustParseAddr("10.0.0.1")}, answer.Viewer{Addr: netip.MustParseAddr(alpha), Secure: true}
	f.Fuzz(func(t *testing.T, forged string) {
		for _, sent := range []answer.Forwarding{
			{For: forged + ", " + alpha + ", 10.0.0.2", Proto: forged + ",https,http", Forwarded: forged},
			{Forwarded: forged + `, for="` + alpha + `";proto=https`, Proto: forged},
		} {
			if got := proxies.Viewer(peer, sent); got != want {
				t.Errorf("%+v gives %+v", sent, got)
			}
		}
		for _, sent := range []answer.Forwarding{{For: forged}, {Forwarded: forged}} {
			if addr := proxies.Viewer(peer, sent).Addr; !addr.IsValid() || addr.Is4In6() || addr.Zone() != "" {
				t.Errorf("%+v gives %v", sent, addr)
			}
		}
	})
}

func TestQuestionListsItsFaults(t *testing.T) {
	_, err := ask{Client: "me", URL: "ftp://a/", Mode: "smtp", Method: "a b", Headers: []string{"secret"}}.Request()
	const want = `client "me" is not an IP address; url has the scheme "ftp", not http or https; method "a b" is not an HTTP method; ` +
		`header 1 is not of the form "Name: value"; mode "smtp" is neither http nor dns`
	if err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
	for _, url := range []string{"", "/a", "http://", "http://user@video.example/", "a/%zz", "a/b c", "a/\r\nX: y", "a/" + strings.Repeat("x", 40_000)} {
		if _, err := (answer.Question{Client: alpha, URL: url}).Request(); err == nil {
			t.Errorf("%.40q was accepted", url)
		}
	}
	got, err := answer.Question{Client: alpha, URL: "https://Video.Example/a", Mode: "DNS"}.Request()
	if want := (router.Request{Mode: router.DNS, Host: "video.example", Client: netip.MustParseAddr(alpha)}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
