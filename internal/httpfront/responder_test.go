package httpfront

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pires/go-proxyproto"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/answer/answertest"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func newFront(tb testing.TB, more string) (*Front, *answertest.Node) {
	n := answertest.New(tb, more)
	front := New(n.Env, n.Pipeline)
	n.Apply(front)
	return front, n
}

func readyResponder(front *Front) *responder {
	r := newResponder(front, 1)
	r.refresh(time.Now())
	return r
}

// get returns a request from alpha's client, through a trusted proxy.
func get(host, uri string, fields ...string) string {
	fields = append([]string{"Host: " + host, "X-Forwarded-For: " + answertest.AlphaClient}, fields...)
	return "GET " + uri + " HTTP/1.1\r\n" + strings.Join(fields, "\r\n") + "\r\n\r\n"
}

var plainRequests = []string{
	get("video.example", "/a//b/../%2F+?"),
	get("A.Live.Example.:80", "//evil.example/\xff?%zz", "Origin: https://www.example", "X-Forwarded-Proto: https"),
	get("video.example", "/a#b", "Connection: Close"),
	get("[::1]:80", "/", "connection:\tkeep-alive ", "Upgrade: h2c"),
	get("guarded.example", "/x/../local/a", "Origin: https://www.example"),
	get("staged.example", "/old", "x-from: a", "X-From: b", "Pragma: no-cache"),
	get("staged.example", "/hello", "X-Name: \x80"),
	get("staged.example", "/empty"),
	get("staged.example", "/divide", "X-By: 0"),
	"HEAD / HTTP/1.1\r\nHost: strict.example\r\n\r\n",
	"GET / HTTP/1.0\r\nHost: video.example\r\nForwarded: for=\"[2001:db8::1]\";proto=https\r\n\r\n",
}

var unusualRequests = []string{
	"POST / HTTP/1.1\r\nHost: video.example\r\n\r\n",
	"GET http://video.example/ HTTP/1.1\r\nHost: a\r\n\r\n",
	"GET / HTTP/1.1\nHost: video.example\n\n",
	"GET / HTTP/1.1\r\n\r\n",
	"GET / HTTP/1.2\r\nHost: video.example\r\n\r\n",
	"\r\n" + get("video.example", "/"),
	get("video.example", "/%"),
	get("video.example", "/a b"),
	get("video.example/", "/"),
	get("video.example", "/", "Host: again.example"),
	get("video.example", "/", "X-Forwarded-For: 10.0.0.1"),
	get("video.example", "/", "Content-Length: 0"),
	get("video.example", "/", "TRANSFER-ENCODING: chunked"),
	get("video.example", "/", "Content-Length : 5"),
	get("video.example", "/", "Expect: 100-continue"),
	get("video.example", "/", "Connection: keep-alive, close"),
	get("video.example", "/", "A: b", " folded"),
	get("video.example", "/", "A: b\rC: d"),
	get("video.example", "/", "A: \x00"),
	get("video.example", "/", ": b"),
}

func TestFastPathTakesOnlyPlainRequests(t *testing.T) {
	var h head
	for _, request := range plainRequests {
		if size := h.parse(request + "GET"); size != len(request) {
			t.Errorf("%q: read %d bytes of %d", request, size, len(request))
		}
		for cut := range len(request) {
			if h.parse(request[:cut]) != 0 {
				t.Errorf("%q was taken as whole", request[:cut])
			}
		}
	}
	for _, request := range unusualRequests {
		if h.parse(request) != 0 {
			t.Errorf("%q was taken as plain", request)
		}
	}
}

// reply is a response less its date.
type reply struct {
	Proto, Body string
	Status      int
	Header      http.Header
	Close       bool
}

func readReply(from *bufio.Reader, method string) (reply, error) {
	response, err := http.ReadResponse(from, &http.Request{Method: method})
	if err != nil {
		return reply{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	response.Header.Del("Date")
	response.Header.Del("Connection")
	return reply{response.Proto, string(body), response.StatusCode, response.Header, response.Close}, err
}

// askNetHTTP sends one request to the real server, over a pipe.
func askNetHTTP(front *Front, request, method string) (reply, error) {
	client, server := net.Pipe()
	defer client.Close()
	front.handoff.offer(&conn{Conn: server, input: server, peer: loopback, onClose: func(bool) {}})
	go io.WriteString(client, request) //nolint:errcheck // The reply shows any failure.
	return readReply(bufio.NewReader(client), method)
}

// FuzzAgainstNetHTTP holds the fast path to net/http: where a request ends,
// what it holds, and the reply.
func FuzzAgainstNetHTTP(f *testing.F) {
	for _, seed := range slices.Concat(plainRequests, unusualRequests) {
		f.Add(seed)
	}
	front, node := newFront(f, "")
	front.start.Do(front.startServer)
	f.Cleanup(func() { _ = front.server.Close() })
	r := readyResponder(front)
	f.Fuzz(func(t *testing.T, data string) {
		defer node.Logs.TakeAll()
		source := strings.NewReader(data)
		reader := bufio.NewReader(source)
		theirs, err := http.ReadRequest(reader)
		theirSize := len(data) - source.Len() - reader.Buffered()
		if size, hasBody := frame(data); err == nil && (size != theirSize || !hasBody && theirs.ContentLength != 0 && theirs.Method != "PRI") {
			t.Fatalf("framed as %d, %v; net/http has %d and a body of %d", size, hasBody, theirSize, theirs.ContentLength)
		}
		var h head
		size := h.parse(data)
		if size == 0 || size > maxHead {
			return
		}
		if err != nil {
			t.Fatalf("net/http refuses it: %v", err)
		}
		ours := http.Header{}
		h.fill(ours)
		if size != theirSize || h.method != theirs.Method || h.uri != theirs.RequestURI || h.host != theirs.Host || h.closing != theirs.Close ||
			h.origin != theirs.Header.Get("Origin") || h.forwarding != answer.ForwardingOf(theirs.Header) || !reflect.DeepEqual(ours, theirs.Header) {
			t.Fatalf("read as %+v with %v; net/http has %+v", h, ours, theirs)
		}
		r.out = nil
		_, next := r.respond(&session{peer: loopback}, []byte(data[:size]))
		if next == stepLend || h.uri == "/panic" {
			return
		}
		written := bufio.NewReader(bytes.NewReader(r.out))
		fast, fastErr := readReply(written, h.method)
		slow, slowErr := askNetHTTP(front, data[:size], h.method)
		if err := errors.Join(fastErr, slowErr); err != nil || written.Buffered() > 0 || !reflect.DeepEqual(fast, slow) {
			t.Fatalf("the fast path gives\n%+v\nand net/http\n%+v\n%v", fast, slow, err)
		}
	})
}

func proxyHeader(tb testing.TB, version byte, source string) string {
	from := net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(source), 4711))
	header, err := proxyproto.HeaderProxyFromAddrs(version, from, from).Format()
	if err != nil {
		tb.Fatal(err)
	}
	return string(header)
}

// FuzzProxyHeader checks that waiting for a whole header changes nothing of
// what the library reads from a stream.
func FuzzProxyHeader(f *testing.F) {
	for _, seed := range []string{
		proxyHeader(f, 1, "192.0.2.1"), proxyHeader(f, 2, "192.0.2.1"), proxyHeader(f, 2, "2001:db8::1") + "GET",
		"PROXY UNKNOWN\r\n", string(proxyproto.SIGV2) + "\x20\x00\x00\x00", "PROXY " + strings.Repeat("x", 200), "GET /",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		source, size, err := readProxyHeader(data, loopback)
		reader := bufio.NewReaderSize(bytes.NewReader(data), max(len(data), 256))
		_, theirErr := proxyproto.Read(reader)
		if (size > 0) != (theirErr == nil) || size > 0 && (size != len(data)-reader.Buffered() || !source.IsValid() || source.Is4In6()) {
			t.Fatalf("got %v, %d, %v; the library has %v", source, size, err, theirErr)
		}
		if size == 0 && err == nil && len(data) >= proxyFixedPart+maxProxyBlock {
			t.Fatal("waits for more than the limit")
		}
		for cut := range size {
			if _, n, err := readProxyHeader(data[:cut], loopback); n != 0 || err != nil {
				t.Fatalf("the first %d bytes give %d, %v", cut, n, err)
			}
		}
	})
}

func TestPlainRequestsDoNotAllocate(t *testing.T) {
	front, _ := newFront(t, "")
	r, s := readyResponder(front), &session{peer: loopback}
	for _, request := range []string{
		get("video.example:80", "/a%20b?c", "Origin: https://www.example", "X-Forwarded-Proto: https", "Connection: keep-alive"),
		"GET / HTTP/1.1\r\nHost: a.live.example\r\nForwarded: for=\"[2001:db8::1]:1\"\r\n\r\n",
		"GET / HTTP/1.1\r\nHost: strict.example\r\n\r\n",
		get("nobody.example", "/"),
	} {
		data := []byte(request)
		if allocations := testing.AllocsPerRun(100, func() { r.out = r.out[:0]; r.respond(s, data) }); allocations != 0 || len(r.out) == 0 {
			t.Errorf("%q: %v allocations for %q", request, allocations, r.out)
		}
	}
}

// BenchmarkRespond is a request's whole cost outside the kernel.
func BenchmarkRespond(b *testing.B) {
	rules := make([]string, 10)
	for i := range rules {
		rules[i] = fmt.Sprintf(`{"match": {"expression": "req.uri.path *= '/show%d/*' and req.h.user-agent != 'robot'"},
			"stage-metadata": {"response-transform": {"headers": {"add": [{"name": "X-Show", "value": "%d"}]}}}}`, i, i)
	}
	n := answertest.New(b, "", map[string]string{"stages.json": `{"client-request": [` + strings.Join(rules, ",") + `]}`})
	front := New(n.Env, n.Pipeline)
	n.Apply(front)
	for _, c := range [][2]string{{"plain", "video.example"}, {"acl-cors-and-two-rules", "guarded.example"}, {"ten-stage-rules", "staged.example"}} {
		b.Run(c[0], func(b *testing.B) {
			r, s, data := readyResponder(front), &session{peer: loopback}, []byte(get(c[1], "/show9/segment-0001.m4s?session=abc"))
			b.ReportAllocs()
			for b.Loop() {
				r.out = r.out[:0]
				r.respond(s, data)
			}
			if !bytes.Contains(r.out, []byte("Location: http://alpha.example/show9/")) {
				b.Fatalf("got %q", r.out)
			}
		})
	}
}
