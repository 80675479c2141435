// Package sockets opens the router's listening sockets, or inherits them from
// systemd or from the process that it takes over from.
package sockets

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ucdn/ucdn/internal/config"
)

// Pool is the sockets of one process. The zero value has inherited none. It is
// not safe for concurrent use.
type Pool struct {
	inherited []inherited
	// kept are duplicates of all that was opened, for a successor. The servers
	// own the originals.
	kept []named
}

// named is a descriptor with its use, such as "dns 127.0.0.1:53".
type named struct {
	name string
	fd   int
}

// Listen returns a stream listener for one address of one key of listen.
func (p *Pool) Listen(key string, address config.Address) (net.Listener, error) {
	name := key + " " + string(address)
	listener := p.takeListener(name, address)
	if listener == nil {
		var err error
		if listener, err = listen(address); err != nil {
			return nil, explain(key, err)
		}
	}
	return listener, p.keep(name, listener.(syscall.Conn))
}

// ListenDNS returns a TCP listener and, on the same port, one UDP socket for each worker.
func (p *Pool) ListenDNS(address config.Address) (net.Listener, []*net.UDPConn, error) {
	const attempts = 20
	name := "dns " + string(address)
	tcp, udp := p.takeListener(name, address), p.takeUDP(name, address)
	var err error
	for range attempts {
		// TCP goes first: it fails on a busy port, where SO_REUSEPORT would share it.
		fresh := tcp == nil
		if fresh {
			if tcp, err = listen(address); err != nil {
				break
			}
		}
		if udp == nil {
			udp, err = listenUDP(address, tcp.Addr().(*net.TCPAddr).Port)
		}
		if err == nil {
			break
		}
		tcp.Close()
		if tcp = nil; !fresh || !strings.HasSuffix(string(address), ":0") {
			break
		}
	}
	if err != nil {
		return nil, nil, explain("dns", err)
	}
	err = p.keep(name, tcp.(syscall.Conn))
	for _, conn := range udp {
		err = errors.Join(err, p.keep(name, conn))
	}
	return tcp, udp, err
}

func explain(key string, err error) error {
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return fmt.Errorf("listen.%s: %w (to replace a running ucdn, use --takeover)", key, err)
	case errors.Is(err, syscall.EACCES):
		return fmt.Errorf("listen.%s: %w (a port below 1024 needs root or CAP_NET_BIND_SERVICE)", key, err)
	}
	return fmt.Errorf("listen.%s: %w", key, err)
}

// family makes "0.0.0.0:53" and "[::]:53" two sockets, and ":53" one for both.
func family(address config.Address) string {
	parsed, err := netip.ParseAddrPort(string(address))
	switch {
	case err != nil:
		return ""
	case parsed.Addr().Unmap().Is4():
		return "4"
	}
	return "6"
}

func listen(address config.Address) (net.Listener, error) {
	if path, ok := address.UnixPath(); ok {
		// As with a loopback port, any local user may connect; the folder's mode can narrow that.
		return listenUnix(path, 0o666)
	}
	var options net.ListenConfig
	// Multipath TCP, Go's default, adds work to every connection.
	options.SetMultipathTCP(false)
	return options.Listen(context.Background(), "tcp"+family(address), string(address))
}

// listenUnix replaces a socket file that nothing listens on, and no other file.
func listenUnix(path string, mode os.FileMode) (*net.UnixListener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode().Type() == os.ModeSocket {
		if conn, err := net.Dial("unix", path); err == nil {
			conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			os.Remove(path)
		}
	}
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(false) // a successor may be serving on it
	if err := os.Chmod(path, mode); err != nil {
		listener.Close()
		return nil, err
	}
	return listener, nil
}

func listenUDP(address config.Address, port int) ([]*net.UDPConn, error) {
	workers, options := 1, net.ListenConfig{}
	// Only Linux spreads datagrams over the sockets of one port.
	if runtime.GOOS == "linux" {
		workers, options.Control = runtime.GOMAXPROCS(0), reusePort
	}
	host, _, _ := net.SplitHostPort(string(address))
	var conns []*net.UDPConn
	for range workers {
		conn, err := options.ListenPacket(context.Background(), "udp"+family(address), net.JoinHostPort(host, fmt.Sprint(port)))
		if err != nil {
			for _, opened := range conns {
				opened.Close()
			}
			return nil, err
		}
		conns = append(conns, conn.(*net.UDPConn))
	}
	return conns, nil
}

func reusePort(_, _ string, conn syscall.RawConn) (err error) {
	controlErr := conn.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) })
	return errors.Join(controlErr, err)
}

// keep holds a raw descriptor, since os.File.Fd would make the shared socket blocking.
func (p *Pool) keep(name string, conn syscall.Conn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	controlErr := raw.Control(func(fd uintptr) {
		var duplicate int
		if duplicate, err = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0); err == nil {
			p.kept = append(p.kept, named{name, duplicate})
		}
	})
	return errors.Join(controlErr, err)
}

// Close gives up the pool's own descriptors. Listeners that it returned stay open.
func (p *Pool) Close() {
	p.CloseUnused()
	for _, socket := range p.kept {
		unix.Close(socket.fd)
	}
	p.kept = nil
}
