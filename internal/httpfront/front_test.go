package httpfront

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ucdn/ucdn/internal/answer/answertest"
	"github.com/ucdn/ucdn/internal/testkit"
)

type served struct {
	*Front
	*answertest.Node
	t       *testing.T
	address string
	fast    bool
}

// opaque hides a listener's type, which keeps it off the fast path.
type opaque struct{ net.Listener }

func serve(t *testing.T, more string, fast bool) served {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	front, node := newFront(t, more)
	if fast {
		front.Serve(listener)
	} else {
		front.Serve(opaque{listener})
	}
	s := served{front, node, t, listener.Addr().String(), fast && runtime.GOOS == "linux"}
	t.Cleanup(func() {
		_ = front.Shutdown(t.Context()) // which has ended, so nothing is waited for
		s.awaitOpen(0)
	})
	return s
}

// onBothPaths runs a test against the fast path and against net/http alone.
func onBothPaths(t *testing.T, more string, test func(*testing.T, served)) {
	for name, fast := range map[string]bool{"fast": true, "portable": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, serve(t, more, fast))
		})
	}
}

func (s served) awaitOpen(n float64) {
	s.t.Helper()
	testkit.Eventually(s.t, fmt.Sprint(n, " open connections"), func() bool { return s.Metric("ucdn_http_connections", "") == n })
}

type client struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func (s served) dial() *client { return s.dialFrom("127.0.0.1") }

func (s served) dialFrom(source string) *client {
	s.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(source)}}
	socket, err := dialer.Dial("tcp", s.address)
	if err != nil && source != "127.0.0.1" {
		testkit.Skip(s.t, "no second loopback address: "+err.Error())
	}
	if err == nil {
		err = socket.SetDeadline(time.Now().Add(testkit.Patience))
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { socket.Close() })
	return &client{socket, s.t, bufio.NewReader(socket)}
}

func (c *client) send(text string) *client {
	c.t.Helper()
	if _, err := io.WriteString(c, text); err != nil {
		c.t.Fatal(err)
	}
	return c
}

func (c *client) expect(status int, location string) reply {
	c.t.Helper()
	got, err := readReply(c.reader, http.MethodGet)
	if err != nil || got.Status != status || got.Header.Get("Location") != location {
		c.t.Fatalf("got %+v, %v; want %d to %q", got, err, status, location)
	}
	return got
}

func (c *client) expectClosed() {
	c.t.Helper()
	if _, err := io.Copy(io.Discard, c.reader); errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatal("the connection is still open")
	}
}

func TestRequestForms(t *testing.T) {
	const via = "X-Forwarded-For: " + answertest.AlphaClient + "\r\n\r\n"
	onBothPaths(t, "", func(_ *testing.T, s served) {
		for _, uri := range []string{"/", "//evil.example/a", "/a%2Fb%2f", "/a/../..", "/a+b?c+d=%zz&&", "/a?", "/%0d%0aX:y", `/\evil.example`, "/é|{}", "/@evil.example", "/" + strings.Repeat("x", 20_000)} {
			s.dial().send(get("video.example", uri)).expect(302, "http://alpha.example"+uri)
			s.dial().send("GET http://VIDEO.example.:80"+uri+" HTTP/1.1\r\nHost: ignored.example\r\n"+via).expect(302, "http://alpha.example"+uri)
		}
		for _, c := range []struct {
			request  string
			status   int
			location string
		}{
			{get("VIDEO.Example.:8080", "/a"), 302, "http://alpha.example/a"},
			{"GET http://video.example?q HTTP/1.1\r\nHost: a\r\n" + via, 302, "http://alpha.example/?q"},
			{"GET /a HTTP/1.0\r\nHost: video.example\r\n" + via, 302, "http://alpha.example/a"},
			{"GET /a HTTP/1.1\nHost: video.example\n\n", 302, "http://own.example/a"},
			{"GET /a HTTP/1.0\r\n\r\n", 404, ""},
			{"GET /a HTTP/1.1\r\n\r\n", 400, ""},
			{get("video.example", "/a", "X-Forwarded-For: [2001:db8::1]:1, 203.0.113.9:80", "X-Forwarded-For: 10.1.1.1"), 302, "https://beta.example:8443/u/video.example/a"},
			{get("video.example", "/a", "X-Forwarded-Proto: https"), 302, "https://alpha.example/a"},
			{get("nobody.example", "/a"), 404, ""},
			{get("a%2f.live.example", "/a"), 404, ""},
			{get("evil.example@video.example", "/a"), 400, ""},
			{get("video.example", "/a#b"), 400, ""},
			{get("video.example", "/a\rX: y"), 400, ""},
			{get("video.example", "@evil.example/"), 400, ""},
			{get("video.example", "mailto:a@evil.example"), 400, ""},
			{get("video.example", "*"), 400, ""},
			{"CONNECT video.example:443 HTTP/1.1\r\nHost: video.example\r\n\r\n", 400, ""},
			{"nonsense\r\n", 400, ""},
			{get("video.example", "/a", "Cookie: "+strings.Repeat("x", maxHead-200)), 302, "http://alpha.example/a"},
			{get("video.example", "/a", "Cookie: "+strings.Repeat("x", maxHead)), 431, ""},
		} {
			s.dial().send(c.request).expect(c.status, c.location)
		}
	})
}

func TestOnlyTrustedPeersStateTheClient(t *testing.T) {
	onBothPaths(t, "", func(_ *testing.T, s served) {
		s.dialFrom("127.0.0.3").send(get("video.example", "/a", "X-Forwarded-Proto: https")).expect(302, "http://own.example/a")
	})
}

func TestPipelinedRequestsOfEveryKindKeepTheirOrder(t *testing.T) {
	stream := get("video.example", "/1") + "DELETE /2 HTTP/1.1\r\nHost: video.example\r\n\r\n" + get("chained.example", "/3") +
		get("video.example", "/4.m3u8") + get("video.example", "/5") +
		get("video.example", "/6", "Content-Length: 10") + "GET / HTTP" +
		get("video.example", "/7", "Transfer-Encoding: chunked") + "1\r\nx\r\n0\r\n\r\n" + get("video.example", "/8", "Connection: close")
	onBothPaths(t, "", func(t *testing.T, s served) {
		pieces := []int{1, 7, 100, len(stream)}
		for _, piece := range pieces {
			c := s.dial()
			for at := 0; at < len(stream); at += piece {
				c.send(stream[at:min(at+piece, len(stream))])
				runtime.Gosched()
			}
			c.expect(302, "http://alpha.example/1")
			c.expect(307, "http://own.example/2")
			c.expect(307, "http://cache7.gamma.example:81/3")
			if got := c.expect(200, ""); got.Body != "#EXTM3U for "+answertest.AlphaClient || got.Header.Get("Access-Control-Allow-Origin") != "*" {
				t.Errorf("the manifest is %+v", got)
			}
			for _, path := range []string{"/5", "/6", "/7", "/8"} {
				c.expect(302, "http://alpha.example"+path)
			}
			c.expectClosed()
		}
		if routed, answered := s.Routed.Load(), s.Metric("ucdn_http_requests_total", ""); routed != int64(7*len(pieces)) || answered != float64(8*len(pieces)) {
			t.Errorf("%d requests were routed and %v answered; each must count once", routed, answered)
		}
	})
}

func TestConnectionReturnsToTheFastPath(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the fast path is for Linux")
	}
	s := serve(t, "", true)
	c := s.dial()
	for range 3 {
		c.send("OPTIONS / HTTP/1.1\r\nHost: video.example\r\nOrigin: null\r\nAccess-Control-Request-Method: GET\r\n\r\n").expect(204, "")
		c.send(get("video.example", "/")).expect(302, "http://alpha.example/")
	}
	if slow := s.Metric("ucdn_http_slow_path_requests_total", ""); slow != 3 {
		t.Errorf("net/http served %v requests, want the 3 preflights", slow)
	}
	// After a body net/http keeps the connection, but not for ever.
	c.send(get("video.example", "/", "Content-Length: 1")+"x").expect(302, "http://alpha.example/")
	for i := 2; i <= maxKeptRequests; i++ {
		if got := c.send(get("video.example", "/")).expect(302, "http://alpha.example/"); got.Close != (i == maxKeptRequests) {
			t.Fatalf("request %d: closing is %v", i, got.Close)
		}
	}
}

func TestKeptConnectionDecidesEachRequestAnew(t *testing.T) {
	c := serve(t, "", true).dial()
	for range maxLoansInARow + 2 {
		c.send(get("chained.example", "/")).expect(307, "http://cache7.gamma.example:81/")
	}
	c.send(get("video.example", "/")).expect(302, "http://alpha.example/")
}

func TestClientThatReadsLateLosesNothing(t *testing.T) {
	const requests = 3000 // whose replies overflow the sockets' buffers
	s, padding := serve(t, "", true), strings.Repeat("x", 4000)
	c := s.dial()
	go func() {
		for i := range requests {
			_, _ = io.WriteString(c, get("video.example", fmt.Sprint("/", i, padding))) // the replies show any failure
		}
	}()
	last := -1.0
	testkit.Eventually(t, "the server to stall", func() bool {
		before := last
		last = s.Metric("ucdn_http_requests_total", "")
		return last > 0 && last == before
	})
	s.dial().send(get("video.example", "/other")).expect(302, "http://alpha.example/other")
	for i := range requests {
		c.expect(302, fmt.Sprint("http://alpha.example/", i, padding))
	}
}

func TestSlowClientsAreCutOff(t *testing.T) {
	onBothPaths(t, "http: {header-timeout: 1s, idle-timeout: 1500ms}", func(_ *testing.T, s served) {
		idle := s.dial().send(get("video.example", "/"))
		idle.expect(302, "http://alpha.example/")
		silent, bodiless := s.dial(), s.dial().send(get("video.example", "/", "Content-Length: 5"))
		dripping := s.dial().send("GET / HTTP/1.1\r\n")
		endless := map[*client]string{dripping: "A: b\r\n"}
		if s.fast { // net/http gives a client that does not read a minute
			endless[s.dial()] = strings.Repeat(get("video.example", "/"+strings.Repeat("x", 4000)), 100)
		}
		var clients sync.WaitGroup
		for c, text := range endless {
			clients.Go(func() {
				for _, err := io.WriteString(c, text); err == nil; _, err = io.WriteString(c, text) {
					time.Sleep(20 * time.Millisecond)
				}
			})
		}
		for _, c := range []*client{idle, silent, bodiless, dripping} {
			c.expectClosed()
		}
		s.awaitOpen(0)
		clients.Wait()
	})
}

func TestConnectionLimit(t *testing.T) {
	onBothPaths(t, "http: {max-connections: 2}", func(t *testing.T, s served) {
		first, _ := s.dial(), s.dial()
		s.awaitOpen(2)
		s.dial().expect(503, "")
		first.Close()
		s.awaitOpen(1)
		s.dial().send(get("video.example", "/")).expect(302, "http://alpha.example/")
		if refused := s.Metric("ucdn_http_dropped_connections_total", "limit"); refused != 1 {
			t.Errorf("%v refusals were counted", refused)
		}
	})
}

func TestProxyProtocol(t *testing.T) {
	onBothPaths(t, "http: {proxy-protocol: http}", func(t *testing.T, s served) {
		const toBeta = "https://beta.example:8443/u/video.example/"
		for version := range byte(2) {
			// The viewer is not trusted, so its X-Forwarded-For does not count.
			header := proxyHeader(t, version+1, answertest.BetaClient)
			s.dial().send(header+get("video.example", "/")).expect(302, toBeta)
			c := s.dial().send(header[:9]).send(header[9:])
			c.send("PUT / HTTP/1.1\r\nHost: video.example\r\n\r\n").expect(307, toBeta)
			c.send(get("video.example", "/")).expect(302, toBeta)
			s.dialFrom("127.0.0.3").send(header+get("video.example", "/")).expect(400, "")
		}
		s.dial().send(proxyHeader(t, 2, "10.0.0.5")+get("video.example", "/")).expect(302, "http://alpha.example/")
		s.dial().send("PROXY UNKNOWN\r\nGET / HTTP/1.1\r\nHost: video.example\r\n\r\n").expect(302, "http://own.example/")
		s.dialFrom("127.0.0.2").send(get("video.example", "/")).expect(302, "http://alpha.example/")
		s.dial().send(get("video.example", "/")).expectClosed()
		if refused := s.Metric("ucdn_http_dropped_connections_total", "proxy_protocol"); refused != 1 {
			t.Errorf("%v refusals were counted", refused)
		}
	})
}

func TestPanicCostsOneRequest(t *testing.T) {
	onBothPaths(t, "", func(t *testing.T, s served) {
		for _, path := range []string{"/panic", "/panic.m3u8"} {
			c := s.dial().send(get("video.example", "/") + get("video.example", path))
			c.expect(302, "http://alpha.example/")
			if got := c.expect(500, ""); strings.Contains(got.Body, "fault") {
				t.Errorf("the body is %q", got.Body)
			}
		}
		s.dial().send(get("video.example", "/")).expect(302, "http://alpha.example/")
		if counted, logged := s.Metric("ucdn_http_requests_total", "error"), s.Logs.FilterMessage("panic in an HTTP request").Len(); counted != 2 || logged != 2 {
			t.Errorf("%v panics were counted and %d logged", counted, logged)
		}
	})
}

func TestShutdownAnswersWhatIsOnItsWay(t *testing.T) {
	for _, fast := range []bool{true, false} {
		before := goleak.IgnoreCurrent()
		s := serve(t, "", fast)
		idle := s.dial().send(get("video.example", "/"))
		idle.expect(302, "http://alpha.example/")
		var clients sync.WaitGroup
		var answered atomic.Int64
		for i := range 16 {
			c, request := s.dial(), get([]string{"video.example", "chained.example"}[i%2], "/")
			c.send(request).expect(302+5*(i%2), []string{"http://alpha.example/", "http://cache7.gamma.example:81/"}[i%2])
			clients.Go(func() {
				for got := (reply{}); !got.Close; answered.Add(1) {
					_, err := io.WriteString(c, request)
					if err == nil {
						got, err = readReply(c.reader, http.MethodGet)
					}
					if err != nil {
						t.Errorf("a request was lost: %v", err)
						return
					}
				}
			})
		}
		testkit.Eventually(t, "load", func() bool { return answered.Load() > 500 })
		if err := s.Shutdown(t.Context()); err != nil {
			t.Error(err)
		}
		clients.Wait()
		idle.expectClosed()
		goleak.VerifyNone(t, before)
	}
}

func TestShutdownGivesUpWithItsContext(t *testing.T) {
	onBothPaths(t, "", func(t *testing.T, s served) {
		c := s.dial().send(get("chained.example", "/hang"))
		testkit.Eventually(t, "the request", func() bool { return s.Routed.Load() == 1 })
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		if err := s.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		c.expectClosed()
	})
}

func TestWrapLeavesTheRestToNext(t *testing.T) {
	front, _ := newFront(t, "")
	handler := front.Wrap(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if len(w.Header()) > 0 || r.Header.Get("X-Private") != "yes" {
			t.Errorf("next got %v and %v", r.Header, w.Header())
		}
		w.WriteHeader(http.StatusTeapot)
	}))
	for _, c := range []struct {
		method, url, client string
		want                int
	}{
		{"GET", "http://video.example/a", answertest.AlphaClient, 302},
		{"GET", "http://staged.example/a", answertest.OtherClient, 418},
		{"GET", "http://strict.example/a", answertest.OtherClient, 418},
		{"GET", "http://nobody.example/a", answertest.AlphaClient, 418},
		{"GET", "http://guarded.example/local/a", answertest.OtherClient, 403},
		{"OPTIONS", "http://video.example/a", answertest.AlphaClient, 204},
		{"OPTIONS", "http://video.example/a", answertest.OtherClient, 418},
	} {
		r, w := httptest.NewRequest(c.method, c.url, nil), httptest.NewRecorder()
		r.RemoteAddr, r.Header = c.client+":1", http.Header{"X-Private": {"yes"}, "Origin": {"null"}, "Access-Control-Request-Method": {"GET"}}
		if handler.ServeHTTP(w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}
