//go:build !linux

package dnsfront

import "net"

func (s *Server) newUDPWorker(conn *net.UDPConn, r *responder) func() {
	return s.newPortableWorker(conn, r)
}
