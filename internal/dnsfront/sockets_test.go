package dnsfront

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/ucdn/ucdn/internal/testkit"
)

// eachWorker runs a test with this system's UDP worker and with the portable one.
func eachWorker(t *testing.T, test func(t *testing.T, serve func(*Server, *net.UDPConn))) {
	t.Run("native", func(t *testing.T) { test(t, func(s *Server, conn *net.UDPConn) { s.ServeUDP([]*net.UDPConn{conn}) }) })
	t.Run("portable", func(t *testing.T) {
		test(t, func(s *Server, conn *net.UDPConn) { s.running.Go(s.newPortableWorker(conn, s.newUDPResponder(1))) })
	})
}

func listenUDP(t *testing.T, network, host string) (conn *net.UDPConn, port string) {
	conn, err := net.ListenUDP(network, &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		testkit.Skip(t, err.Error())
	}
	_, port, _ = net.SplitHostPort(conn.LocalAddr().String())
	return conn, port
}

type client struct {
	*testing.T
	*dns.Conn
}

func dial(t *testing.T, network, address string) client {
	t.Helper()
	conn, err := dns.Dial(network, address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testkit.Patience))
	return client{t, conn}
}

func (c client) put(text string) {
	c.Helper()
	if err := c.WriteMsg(question(text)); err != nil {
		c.Fatal(err)
	}
}

func (c client) want(part string) {
	c.Helper()
	if reply, err := c.ReadMsg(); err != nil || !strings.Contains(summary(reply), part) {
		c.Fatalf("want %q, got %s, %v", part, summary(reply), err)
	}
}

func (c client) wantClosed() {
	c.Helper()
	if rest, err := io.ReadAll(c.Conn.Conn); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.Fatalf("want the connection closed, got %x, %v", rest, err)
	}
}

// A connected client takes only replies that come from the address it asked.
func TestRepliesLeaveFromTheAddressAsked(t *testing.T) {
	second := "127.0.0.1"
	if runtime.GOOS == "linux" {
		second = "127.0.0.9"
	}
	eachWorker(t, func(t *testing.T, serve func(*Server, *net.UDPConn)) {
		f := newFixture(t, "{}", scriptedDCDN{})
		for _, c := range []struct{ network, bind, ask, target string }{
			{"udp4", "127.0.0.1", "127.0.0.1", "edge.beta"},
			{"udp4", "0.0.0.0", second, "edge.beta"},
			{"udp", "::", second, "edge.beta"}, // the client comes in IPv6 form
			{"udp", "::", "::1", "own.cdn"},
			{"udp6", "::1", "::1", "own.cdn"},
		} {
			conn, port := listenUDP(t, c.network, c.bind)
			serve(f.server, conn)
			client := dial(t, "udp", net.JoinHostPort(c.ask, port))
			for query, want := range map[string]string{
				"video.ucdn.example A": c.target, "edge.ucdn.example A": "192.0.2.80", "video.ucdn.example A 198.18.1.0/24": "video.asked",
			} {
				client.put(query)
				client.want(want)
			}
		}
	})
}

func TestBurstsAreAnsweredWhileTheTableIsReplaced(t *testing.T) {
	eachWorker(t, func(t *testing.T, serve func(*Server, *net.UDPConn)) {
		f := newFixture(t, "{batch-wait: 2ms}", nil)
		conn, _ := listenUDP(t, "udp4", "127.0.0.1")
		c := dial(t, "udp", conn.LocalAddr().String())
		serve(f.server, conn)
		for _, burst := range []int{1, 63, 64, 65, 150, 2, 128, 150, 150, 150, 150, 150, 150, 150, 1, 1} {
			for i := range burst {
				c.put(fmt.Sprintf("n%d.%s.ucdn.example A", i, []string{"live", "none"}[i%2]))
			}
			f.apply(f.state)
			for i := range burst {
				c.want([]string{fmt.Sprintf("| n%d.live", i), "NXDOMAIN"}[i%2])
			}
		}
	})
}

func TestRuntsInABatchAreSkipped(t *testing.T) {
	eachWorker(t, func(t *testing.T, serve func(*Server, *net.UDPConn)) {
		conn, port := listenUDP(t, "udp4", "127.0.0.1")
		c := dial(t, "udp", "127.0.0.1:"+port)
		for size := range headerSize {
			_, _ = c.Conn.Conn.Write(make([]byte, size))
		}
		_, _ = c.Conn.Conn.Write(append(pack(t, question("video.ucdn.example A")), make([]byte, 2*maxUDPSize)...))
		c.put("video.ucdn.example A")
		serve(newFixture(t, "{}", nil).server, conn) // only now, so that all come in one batch
		c.want("FORMERR")
		c.want("edge.beta")
	})
}

func TestSlowDCDNDelaysNoOtherQueryAndSurvivesShutdown(t *testing.T) {
	test := func(t *testing.T, connect func(*Server) client) {
		dcdn := scriptedDCDN{release: make(chan struct{})}
		f := newFixture(t, "{}", dcdn)
		c := connect(f.server)
		c.put("slow.live.ucdn.example A 198.18.5.0/24")
		c.put("quick.live.ucdn.example A")
		c.want("quick.live")
		done := make(chan error)
		go func() { done <- f.server.Shutdown(t.Context()) }()
		<-f.server.stopping.Done()
		close(dcdn.release)
		c.want("CNAME slow.live.ucdn.example.late.example.")
		if err := <-done; err != nil {
			t.Error(err)
		}
	}
	eachWorker(t, func(t *testing.T, serve func(*Server, *net.UDPConn)) {
		test(t, func(s *Server) client {
			conn, port := listenUDP(t, "udp4", "127.0.0.1")
			serve(s, conn)
			return dial(t, "udp", "127.0.0.1:"+port)
		})
	})
	t.Run("tcp", func(t *testing.T) { test(t, func(s *Server) client { return dial(t, "tcp", serveTCP(t, s)) }) })
}

func TestSuccessorOnTheSameSocketLosesNothing(t *testing.T) {
	eachWorker(t, func(t *testing.T, serve func(*Server, *net.UDPConn)) {
		old, successor := newFixture(t, "{}", nil), newFixture(t, "{}", nil)
		conn, port := listenUDP(t, "udp4", "127.0.0.1")
		file, err := conn.File()
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		shared, err := net.FilePacketConn(file)
		if err != nil {
			t.Fatal(err)
		}
		serve(old.server, conn)
		c := dial(t, "udp", "127.0.0.1:"+port)
		for round := range 6 {
			for range 50 {
				c.put("video.ucdn.example A")
			}
			if round == 2 {
				serve(successor.server, shared.(*net.UDPConn))
			} else if round == 4 && old.server.Shutdown(t.Context()) != nil {
				t.Fatal("the old server did not stop")
			}
			for range 50 {
				c.want("edge.beta")
			}
		}
	})
}

func serveTCP(t *testing.T, s *Server) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.ServeTCP(listener)
	return listener.Addr().String()
}

func TestTCPPipeliningAndPartialReads(t *testing.T) {
	c := dial(t, "tcp", serveTCP(t, newFixture(t, "{}", nil).server))
	var stream []byte
	for i := range 300 {
		packet := pack(t, question(fmt.Sprintf("n%d.live.ucdn.example A", i)))
		stream = append(append(stream, 0, byte(len(packet))), packet...)
	}
	// The last query lacks a byte until all others have been answered.
	for _, part := range [][]byte{stream[:1], stream[1:20], stream[20 : len(stream)-1]} {
		if _, err := c.Conn.Conn.Write(part); err != nil {
			t.Fatal(err)
		}
	}
	for i := range 299 {
		c.want(fmt.Sprintf("| n%d.live", i))
	}
	_, _ = c.Conn.Conn.Write(stream[len(stream)-1:])
	c.want("| n299.live")
	c.put("huge.ucdn.example A")
	c.want("192.0.2.200")
	_, _ = c.Conn.Conn.Write(append([]byte{0xff, 0xff}, make([]byte, maxStreamQuery)...))
	c.wantClosed()
}

func TestTCPDripDoesNotKeepAConnection(t *testing.T) {
	c := dial(t, "tcp", serveTCP(t, newFixture(t, "{tcp-idle-timeout: 100ms}", nil).server))
	testkit.Eventually(t, "the server to hang up", func() bool {
		_, err := c.Conn.Conn.Write([]byte{0x0f}) // announces 3855 bytes, more than come in time
		return err != nil
	})
}

func TestTCPConnectionLimit(t *testing.T) {
	f := newFixture(t, "{tcp-connections: 8}", nil)
	address := serveTCP(t, f.server)
	admitted := func() client {
		c := dial(t, "tcp", address)
		c.put("edge.ucdn.example A")
		c.want("192.0.2.80")
		return c
	}
	first := admitted()
	admitted()
	dial(t, "tcp", address).wantClosed()
	if refused := testutil.ToFloat64(f.server.metrics.refusedStreams); refused != 1 {
		t.Errorf("counted %v refusals", refused)
	}
	first.Close()
	testkit.Eventually(t, "the place to be free", func() bool { return testutil.ToFloat64(f.server.metrics.streams) == 1 })
	admitted()

	var count connectionCount
	for i, addr := 0, resolver.Addr(); i < 9; i, addr = i+1, addr.Next() {
		if count.add(addr, 8) != (i < 8) {
			t.Errorf("client %d of at most 8", i+1)
		}
	}
}

func TestShutdownGivesUpInTime(t *testing.T) {
	f := newFixture(t, "{}", scriptedDCDN{})
	c := dial(t, "tcp", serveTCP(t, f.server))
	c.put("video.ucdn.example A 198.18.5.0/24")
	c.put("edge.ucdn.example A")
	c.want("192.0.2.80")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := f.server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
