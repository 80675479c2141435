package dnsfront

import (
	"context"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// socketBuffer holds some thousands of queries, to ride out the tens of
// milliseconds for which a compile can keep a worker from its core.
const socketBuffer = 4 << 20

// ServeUDP starts a worker for each socket of one address, and returns at once.
// It takes the sockets over: the caller must not use them again.
func (s *Server) ServeUDP(conns []*net.UDPConn) {
	for _, conn := range conns {
		// The system may grant less, which costs only headroom.
		_ = conn.SetReadBuffer(socketBuffer)
		_ = conn.SetWriteBuffer(socketBuffer)
		s.running.Go(s.newUDPWorker(conn, s.newUDPResponder(len(conns))))
	}
}

// wildcardOf reports whether a socket takes queries for more than one address,
// and whether it is an IPv4 socket.
func wildcardOf(conn *net.UDPConn) (wildcard, is4 bool) {
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr()
	return local.IsUnspecified(), local.Is4()
}

// newPortableWorker returns a loop that takes one datagram at a time.
func (s *Server) newPortableWorker(conn *net.UDPConn, r *responder) func() {
	replyFrom := s.askForDestinations(conn)
	return func() {
		var waiting sync.WaitGroup
		defer func() { _ = conn.Close() }()
		defer waiting.Wait()
		defer context.AfterFunc(s.stopping, func() { _ = conn.SetReadDeadline(time.Now()) })()
		packet, buffer, control := make([]byte, maxUDPSize), make([]byte, maxUDPSize), make([]byte, 128)
		for s.stopping.Err() == nil {
			size, controlSize, _, source, err := conn.ReadMsgUDPAddrPort(packet, control)
			if err != nil {
				s.pauseAfter(err)
				continue
			}
			from := replyFrom(control[:controlSize])
			send := func(reply []byte) {
				if _, _, err := conn.WriteMsgUDPAddrPort(reply, from, source); err != nil {
					s.metrics.sendErrors.Inc()
				}
			}
			r.begin()
			if reply, later := r.respond(buffer, packet[:size], plainSource(source)); later != nil {
				waiting.Go(func() { send(later()) })
			} else if reply != nil {
				send(reply)
			}
		}
	}
}

func (s *Server) pauseAfter(err error) {
	if s.stopping.Err() == nil {
		s.log.Warn("cannot receive DNS queries", zap.Error(err))
		time.Sleep(retryPause)
	}
}

// askForDestinations has a wildcard socket say which address was asked. The
// result turns that control message into the one that replies from there.
func (s *Server) askForDestinations(conn *net.UDPConn) func(received []byte) []byte {
	wildcard, is4 := wildcardOf(conn)
	var err error
	if wildcard && is4 {
		err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
	} else if wildcard {
		err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	}
	if err != nil {
		s.log.Warn("DNS replies may leave from another address than was asked; listen on each address instead", zap.Error(err))
	}
	return func(received []byte) []byte {
		var v4 ipv4.ControlMessage
		var v6 ipv6.ControlMessage
		switch {
		case len(received) == 0:
			return nil
		case is4 && v4.Parse(received) == nil:
			return (&ipv4.ControlMessage{Src: v4.Dst}).Marshal()
		case is4 || v6.Parse(received) != nil:
			return nil
		case v6.Dst.To4() != nil:
			return (&ipv4.ControlMessage{Src: v6.Dst}).Marshal()
		default:
			return (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
		}
	}
}
