package httpfront

import (
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"unsafe"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// engine is the fast path: one loop per core, and the acceptors that deal
// connections out to them.
type engine struct {
	start sync.Once
	loops []*loop
}

// serve takes on a listener, or reports that net/http has to.
func (e *engine) serve(f *Front, listener net.Listener) bool {
	tcp, ok := listener.(*net.TCPListener)
	if !ok {
		return false
	}
	e.start.Do(func() { e.startLoops(f) })
	if len(e.loops) == 0 {
		return false
	}
	// A listener does not lend out its poller, so accept on a copy.
	copied, err := watched(duplicate(tcp))
	if err != nil {
		_ = copied.Close()
		f.log.Warn("HTTP listener is served without the fast path", zap.Error(err))
		return false
	}
	// Accepted sockets inherit this, which saves a call for each.
	_ = unix.SetsockoptInt(copied.fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1)
	turn := 0
	f.accept(func() error {
		fd, peer, err := acceptRaw(copied)
		if err == nil {
			turn = (turn + 1) % len(e.loops)
			e.loops[turn].admit(fd, peer)
		}
		return err
	}, listener, copied)
	return true
}

func (e *engine) startLoops(f *Front) {
	for lane := 1; lane <= runtime.GOMAXPROCS(0); lane++ {
		l, err := newLoop(f, lane)
		if err != nil {
			f.log.Warn("HTTP worker cannot start", zap.Int("worker", lane), zap.Error(err))
			return
		}
		e.loops = append(e.loops, l)
		f.workers.Go(l.run)
	}
}

// wake has every loop look at the front end's state again.
func (e *engine) wake() {
	for _, l := range e.loops {
		l.post(func() {})
	}
}

func duplicate(listener *net.TCPListener) (int, error) {
	raw, err := listener.SyscallConn()
	if err != nil {
		return 0, err
	}
	var copied int
	if closed := raw.Control(func(fd uintptr) { copied, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) }); closed != nil {
		return 0, closed
	}
	return copied, err
}

// acceptRaw spares the getsockopt that unix.Accept4 adds.
func acceptRaw(listener descriptor) (fd int, peer netip.Addr, err error) {
	var (
		from     unix.RawSockaddrInet6 // large enough for either family
		size     = uint32(unsafe.Sizeof(from))
		accepted uintptr
		errno    unix.Errno
	)
	closed := listener.raw.Read(func(fd uintptr) bool {
		for {
			accepted, _, errno = unix.Syscall6(unix.SYS_ACCEPT4, fd,
				uintptr(unsafe.Pointer(&from)), uintptr(unsafe.Pointer(&size)), unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
			if errno != unix.EINTR && errno != unix.ECONNABORTED {
				return errno != unix.EAGAIN
			}
		}
	})
	switch {
	case closed != nil:
		return 0, peer, net.ErrClosed
	case errno != 0:
		return 0, peer, errno
	case from.Family == unix.AF_INET:
		return int(accepted), netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&from)).Addr), nil
	}
	return int(accepted), netip.AddrFrom16(from.Addr).Unmap(), nil
}

// admit gives a new connection to the loop. It runs on the acceptor.
func (l *loop) admit(fd int, peer netip.Addr) {
	if !l.front.reserve() {
		outward.move(fd, []byte(tooManyConnections))
		// Closing with a request unread would reset the connection.
		inward.move(fd, make([]byte, 2048))
		_ = unix.Close(fd)
		return
	}
	s := &socket{fd: fd, session: session{peer: peer, awaitsProxyHeader: l.front.expectsProxyHeader(peer, false)}}
	l.post(func() { l.adopt(s) })
}

// lend lets net/http have a socket. The loop takes it back if it can, so that
// one odd request does not slow a proxy's long-lived connection for good.
func (l *loop) lend(s *socket) {
	delete(l.sockets, int32(s.fd))
	l.lent++
	giveBack := func(reusable bool) {
		l.post(func() {
			if l.lent--; !reusable {
				l.close(s)
				return
			}
			s.unread, s.loan, s.answered, s.next = s.unread[s.loan.size:], loan{}, true, stepAnswer
			l.adopt(s)
		})
	}
	go func() {
		copied, err := connOf(s.fd)
		if err != nil {
			l.front.log.Warn("HTTP connection dropped", zap.Error(err))
			giveBack(false)
			return
		}
		l.front.handoff.offer(borrow(copied, s.peer, s.unread, s.loan, giveBack))
	}()
}

// connOf returns a connection on a descriptor of its own.
func connOf(fd int) (net.Conn, error) {
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(copied), "client")
	defer file.Close()
	return net.FileConn(file)
}
