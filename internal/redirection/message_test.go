package redirection

import (
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"
)

const (
	dnsQuestion  = `{"dns":{"resolver-ip":"192.0.2.53","c-subnet":"203.0.113.0/24","qtype":"A","qclass":"IN","qname":"video.example"},"cdn-path":["AS64500:0"],"max-hops":2}`
	httpQuestion = `{"http":{"c-ip":"203.0.113.9","cs-(user-agent)":"tv","cs-method":"GET","cs-uri":"https://video.example/a%2f?b","cs-version":"HTTP/1.1"},"cdn-path":["AS64500:0"]}`
	dnsAnswer    = `{"dns":{"rcode":0,"name":"video.example","cname":["edge.example"],"ttl":30},"scope":{"iprange":["203.0.112.0/23"]}}`
	httpAnswer   = `{"http":{"sc-status":307,"sc-(location)":"https://edge.example/a%2f?b"}}`
)

func question(t testing.TB, body string) *request {
	t.Helper()
	q, err := decodeRequest([]byte(body))
	if err != nil {
		t.Fatal(err)
	}
	return q
}

func TestRequestsSurviveARoundTrip(t *testing.T) {
	for _, body := range []string{dnsQuestion, httpQuestion} {
		if got, _, err := question(t, body).encode(); string(got) != body {
			t.Errorf("got %s (%v), want %s", got, err, body)
		}
	}
}

func TestRequestsAreReadTolerantly(t *testing.T) {
	got := question(t, "\ufeff"+`{"DNS": {"Resolver-IP": "::ffff:192.0.2.53", "c-subnet": "203.0.113.77/24", "qtype": "a", "qclass": "in",`+"\r\n"+
		`"qname": "Video.Example.", "dns-only": {}, "new": 1}, "cdn-path": "AS64500:0", "max-hops": "2"}`)
	if want := question(t, dnsQuestion); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got.DNS, want.DNS)
	}
	if q := question(t, strings.NewReplacer(`:2}`, `:-1}`, "/24", "/99").Replace(dnsQuestion)); q.MaxHops != nil || q.DNS.Subnet.IsValid() {
		t.Errorf("invalid optional keys were not ignored: %+v", q)
	}
}

func TestBadRequests(t *testing.T) {
	for _, c := range []struct{ body, old, new, want string }{
		{dnsQuestion, `"dns"`, `"x"`, "expected one of dns and http"},
		{dnsQuestion, `"dns"`, `"http":{},"dns"`, "expected one of dns and http"},
		{dnsQuestion, `"cdn-path"`, `"x"`, "cdn-path"},
		{dnsQuestion, `["AS64500:0"]`, `[]`, "cdn-path: the path is empty"},
		{dnsQuestion, `"A"`, `"MX"`, `dns.qtype: expected A or AAAA, found "MX"`},
		{dnsQuestion, `192.0.2.53`, `fe80::1%eth0`, "is not an IP address"},
		{dnsQuestion, `video.example`, `a b`, "not a host name"},
		{httpQuestion, `https://video.example`, ``, "expected an absolute http or https URL"},
		{httpQuestion, `?b`, `\r\nX: y`, "in printable ASCII"},
		{httpQuestion, `?b`, strings.Repeat("b", maxURILength), "longer than 8192 bytes"},
		{httpQuestion, `"GET"`, `"G T"`, "not an HTTP method"},
	} {
		if _, err := decodeRequest([]byte(strings.Replace(c.body, c.old, c.new, 1))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %.40s: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestBadAnswers(t *testing.T) {
	const cname = `"cname":["edge.example"]`
	for _, c := range []struct{ body, old, new, want string }{
		{httpAnswer, `307`, `200`, "200 is not a redirect"},
		{httpAnswer, `https://edge.example`, `javascript:alert(1)//`, "expected an absolute http or https URL"},
		{httpAnswer, `https://`, `//`, "expected an absolute"},
		{httpAnswer, `https://`, `https://video.example@`, "no user name"},
		{httpAnswer, `?b`, `\r\nSet-Cookie: a`, "printable ASCII"},
		{httpAnswer, `edge`, `video`, "leads back"},
		{httpAnswer, `"http"`, `"dns"`, "http"},
		{dnsAnswer, `"rcode":0`, `"rcode":2`, "rcode 2"},
		{dnsAnswer, `video`, `bank`, "another name"},
		{dnsAnswer, `edge`, `video`, "back to the name"},
		{dnsAnswer, `edge`, strings.Repeat("e", 64), "not a host name"},
		{dnsAnswer, cname, `"cname":[]`, "either cname or addresses"},
		{dnsAnswer, cname, cname + `,"a":["192.0.2.1"]`, "either cname or addresses"},
		{dnsAnswer, cname, `"a":["2001:db8::1"]`, "of this family"},
		{dnsAnswer, cname, `"aaaa":["::"]`, "not a unicast address"},
	} {
		q := question(t, map[string]string{httpAnswer: httpQuestion, dnsAnswer: dnsQuestion}[c.body])
		if _, err := decodeResponse([]byte(strings.Replace(c.body, c.old, c.new, 1)), q); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.new, err, c.want)
		}
	}
}

func TestErrorObjects(t *testing.T) {
	q := question(t, httpQuestion)
	for _, key := range []string{"reason", "description"} {
		_, err := decodeResponse([]byte(`{"error":{"error-code":504,"`+key+`":"full"}}`), q)
		if got, _ := errors.AsType[*refusal](err); got == nil || *got != (refusal{504, "full"}) {
			t.Errorf("%s: got %v", key, err)
		}
	}
	informed := strings.Replace(httpAnswer, "{", `{"error":{"error-code":100},`, 1)
	if r, err := decodeResponse([]byte(informed), q); err != nil || r.HTTP.Status != 307 {
		t.Errorf("information spoiled an answer: %v", err)
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(dnsQuestion))
	f.Add([]byte(httpQuestion))
	f.Fuzz(func(t *testing.T, body []byte) {
		q, err := decodeRequest(body)
		if err != nil {
			return
		}
		if !q.client().IsValid() {
			t.Fatal("accepted a request with no client")
		}
		if q.HTTP != nil {
			if _, host, uri := splitURL(q.HTTP.URL); host == "" || uri[0] != '/' {
				t.Fatalf("split %q into %q and %q", q.HTTP.URL, host, uri)
			}
		}
		forwarded, _, err := q.encode()
		if err != nil {
			t.Fatal(err)
		}
		if again := question(t, string(forwarded)); again.client() != q.client() || len(again.Path) != len(q.Path) {
			t.Fatalf("forwarding changed the request: %s", forwarded)
		}
	})
}

func FuzzResponse(f *testing.F) {
	for _, seed := range []string{dnsAnswer, httpAnswer, `{"dns":{"rcode":0,"a":["192.0.2.1"],"aaaa":"2001:db8::1"}}`, `{"error":{"error-code":502,"reason":"x"}}`} {
		f.Add([]byte(seed))
	}
	questions := []*request{question(f, dnsQuestion), question(f, httpQuestion)}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, q := range questions {
			r, err := decodeResponse(body, q)
			if err != nil {
				continue
			}
			if bits := r.scopeFor(q); !netip.PrefixFrom(q.client(), bits).IsValid() {
				t.Fatalf("scope %d", bits)
			}
			if q.HTTP != nil && (!httpguts.ValidHeaderFieldValue(r.HTTP.Location) || r.HTTP.Status/100 != 3) {
				t.Fatalf("accepted %+v", r.HTTP)
			}
			if q.DNS != nil && len(r.DNS.CNAME)+len(r.DNS.A)+len(r.DNS.AAAA) == 0 {
				t.Fatal("accepted no records")
			}
			if _, err := json.Marshal(r); err != nil {
				t.Fatal(err)
			}
		}
	})
}
