package httpfront

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ucdn/ucdn/router"
)

// loan is the terms on which the fast path lets net/http have a connection.
type loan struct {
	// size is the length of the one request that net/http is to answer. It is
	// 0 if net/http keeps the connection, as when only it can tell where that ends.
	size int
	// decision is set if the first request has been routed, and so counted, already.
	decision *router.Decision
}

// maxKeptRequests ends a connection that net/http had to keep, so that the
// client's next one starts on the fast path again.
const maxKeptRequests = 100

// conn is a client's connection as net/http sees it.
type conn struct {
	net.Conn
	peer  netip.Addr // after any PROXY header
	ahead []byte     // read before net/http got it
	// input follows ahead: the connection, or a silent pipe during a loan.
	input net.Conn

	borrowed bool
	loan     loan
	requests int
	reusable atomic.Bool

	closing sync.Once
	onClose func(reusable bool)
}

// borrow wraps a connection of the fast path. net/http reads ahead, so it is
// shown its one request and then silence.
func borrow(socket net.Conn, peer netip.Addr, unread []byte, terms loan, giveBack func(reusable bool)) *conn {
	c := &conn{Conn: socket, peer: peer, ahead: unread, input: socket, borrowed: true, loan: terms, onClose: giveBack}
	if terms.size > 0 {
		c.ahead = unread[:terms.size]
		c.input, _ = net.Pipe()
	}
	return c
}

func (c *conn) Read(p []byte) (int, error) {
	if len(c.ahead) == 0 {
		return c.input.Read(p)
	}
	n := copy(p, c.ahead)
	c.ahead = c.ahead[n:]
	return n, nil
}

func (c *conn) SetReadDeadline(t time.Time) error { return c.input.SetReadDeadline(t) }

func (c *conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(netip.AddrPortFrom(c.peer, 0)) }

// CloseWrite lets net/http get a refusal to a client that is still sending.
func (c *conn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (c *conn) Close() (err error) {
	c.closing.Do(func() {
		err = c.Conn.Close()
		if c.loan.size > 0 {
			_ = c.input.Close() // a pipe's Close cannot fail
		}
		c.onClose(c.reusable.Load())
	})
	return err
}

// endLoan is the server's ConnState hook. A connection turns idle when its
// reply is written and it is fit for another request.
func endLoan(socket net.Conn, state http.ConnState) {
	if c, ok := socket.(*conn); ok && state == http.StateIdle && c.loan.size > 0 {
		c.reusable.Store(true)
		_ = c.Close() // only net/http's copy of the descriptor
	}
}

type borrowedKey struct{}

// noteBorrowed is the server's ConnContext hook.
func noteBorrowed(ctx context.Context, socket net.Conn) context.Context {
	if c, ok := socket.(*conn); ok && c.borrowed {
		return context.WithValue(ctx, borrowedKey{}, c)
	}
	return ctx
}

// readProxyHeader blocks until the PROXY protocol header is read.
func (c *conn) readProxyHeader(timeout time.Duration) error {
	if err := c.SetReadDeadline(time.Now().Add(timeout)); err != nil {
		return err
	}
	buffer := make([]byte, 0, proxyFixedPart+maxProxyBlock)
	for {
		n, err := c.Conn.Read(buffer[len(buffer):cap(buffer)])
		if err != nil {
			return err
		}
		buffer = buffer[:len(buffer)+n]
		source, size, err := readProxyHeader(buffer, c.peer)
		if err != nil {
			return err
		}
		if size > 0 {
			c.peer, c.ahead = source, buffer[size:]
			return c.SetReadDeadline(time.Time{})
		}
	}
}

// secured returns the connection under TLS, if there is a configuration.
func (c *conn) secured(config *tls.Config) net.Conn {
	if config == nil {
		return c
	}
	return tls.Server(c, config)
}

// handoff is the listener from which net/http accepts.
type handoff struct {
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func newHandoff() *handoff {
	return &handoff{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (h *handoff) offer(c net.Conn) {
	select {
	case h.conns <- c:
	case <-h.closed:
		_ = c.Close()
	}
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case c := <-h.conns:
		return c, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.closing.Do(func() { close(h.closed) })
	return nil
}

func (*handoff) Addr() net.Addr { return &net.TCPAddr{} }
