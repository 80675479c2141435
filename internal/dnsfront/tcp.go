package dnsfront

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	// maxStreamQuery is far above any real query, padding included.
	maxStreamQuery = 4096
	// drainTime lets a client that connected just before a shutdown send its query.
	drainTime = 250 * time.Millisecond
	// retryPause follows an error from a socket, such as a lack of descriptors.
	retryPause = 20 * time.Millisecond
	// clientShare keeps one client to this fraction of the connections.
	clientShare = 4
)

// ServeTCP answers queries on the listener's connections (RFC 7766) until
// Shutdown, which closes it. It returns at once.
func (s *Server) ServeTCP(listener net.Listener) {
	s.running.Go(func() {
		<-s.stopping.Done()
		_ = listener.Close()
	})
	s.running.Go(func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				s.log.Warn("cannot accept a DNS connection", zap.Error(err))
				time.Sleep(retryPause)
				continue
			}
			s.running.Go(func() { s.serveConnection(conn) })
		}
	})
}

func (s *Server) serveConnection(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	remote, _ := conn.RemoteAddr().(*net.TCPAddr)
	source, current := plainSource(remote.AddrPort()), s.current.Load()
	if current == nil || !s.connections.add(source.Addr(), current.tcpConnections) {
		s.metrics.refusedStreams.Inc()
		return
	}
	s.metrics.streams.Inc()
	defer s.metrics.streams.Dec()
	defer s.connections.remove(source.Addr())

	c := &connection{conn: conn, idle: current.tcpIdle, in: bufio.NewReaderSize(conn, 2+maxStreamQuery), out: bufio.NewWriter(conn)}
	defer context.AfterFunc(s.stopping, c.drain)()
	defer context.AfterFunc(s.abandoned, func() { _ = conn.Close() })()
	c.serve(&responder{server: s, counts: &s.metrics.tcp, stream: true}, source)
}

// plainSource undoes what a dual-stack socket adds to an address.
func plainSource(source netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(source.Addr().Unmap().WithZone(""), source.Port())
}

type connection struct {
	conn net.Conn
	idle time.Duration
	in   *bufio.Reader

	writing sync.Mutex
	out     *bufio.Writer

	timing   sync.Mutex
	draining bool
}

func (c *connection) serve(r *responder, source netip.AddrPort) {
	var waiting sync.WaitGroup
	defer c.flush()
	defer waiting.Wait()
	buffer := make([]byte, maxUDPSize)
	for {
		query, err := c.next()
		if err != nil {
			return
		}
		r.begin()
		reply, later := r.respond(buffer, query, source)
		if later != nil {
			waiting.Go(func() {
				c.write(later())
				c.flush()
			})
		} else if reply == nil || !c.write(reply) {
			return
		}
	}
}

// next returns a query that is valid until the next call. Replies to pipelined
// queries leave together, as soon as reading would block.
func (c *connection) next() ([]byte, error) {
	if !c.hasQuery() {
		c.flush()
		// Only a whole query earns more time, so that a drip of bytes does not.
		c.extend()
	}
	prefix, err := c.in.Peek(2)
	if err != nil {
		return nil, err
	}
	message, err := c.in.Peek(2 + int(binary.BigEndian.Uint16(prefix)))
	if err != nil {
		return nil, err
	}
	_, err = c.in.Discard(len(message))
	return message[2:], err
}

func (c *connection) hasQuery() bool {
	buffered, _ := c.in.Peek(c.in.Buffered())
	return len(buffered) >= 2 && len(buffered) >= 2+int(binary.BigEndian.Uint16(buffered))
}

func (c *connection) write(reply []byte) bool {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.out.Available() < 2+len(reply) {
		_ = c.conn.SetWriteDeadline(time.Now().Add(c.idle))
	}
	_, err := c.out.Write(append(binary.BigEndian.AppendUint16(c.out.AvailableBuffer(), uint16(len(reply))), reply...))
	return err == nil
}

// flush leaves an error for the next write to find.
func (c *connection) flush() {
	c.writing.Lock()
	defer c.writing.Unlock()
	if c.out.Buffered() > 0 {
		_ = c.conn.SetWriteDeadline(time.Now().Add(c.idle))
		_ = c.out.Flush()
	}
}

func (c *connection) extend() {
	c.timing.Lock()
	defer c.timing.Unlock()
	if !c.draining {
		_ = c.conn.SetReadDeadline(time.Now().Add(c.idle))
	}
}

func (c *connection) drain() {
	c.timing.Lock()
	defer c.timing.Unlock()
	c.draining = true
	_ = c.conn.SetReadDeadline(time.Now().Add(drainTime))
}

// connectionCount limits connections in all and for each client. The zero
// value is ready to use.
type connectionCount struct {
	mu       sync.Mutex
	total    int
	byClient map[netip.Prefix]int
}

// clientOf takes an IPv6 host to own its whole /64.
func clientOf(addr netip.Addr) netip.Prefix {
	return netip.PrefixFrom(addr, min(addr.BitLen(), 64)).Masked()
}

func (c *connectionCount) add(addr netip.Addr, limit int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	client := clientOf(addr)
	if c.total >= limit || c.byClient[client]*clientShare >= limit {
		return false
	}
	if c.byClient == nil {
		c.byClient = make(map[netip.Prefix]int)
	}
	c.total++
	c.byClient[client]++
	return true
}

func (c *connectionCount) remove(addr netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	client := clientOf(addr)
	c.total--
	if c.byClient[client]--; c.byClient[client] == 0 {
		delete(c.byClient, client)
	}
}
