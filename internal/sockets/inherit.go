package sockets

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/coreos/go-systemd/v22/activation"

	"github.com/ucdn/ucdn/internal/config"
)

// inherited is a socket that another process opened: a listener or a UDP socket.
type inherited struct {
	name     string
	listener net.Listener
	udp      *net.UDPConn
}

func (s inherited) address() net.Addr {
	if s.udp != nil {
		return s.udp.LocalAddr()
	}
	return s.listener.Addr()
}

// serves matches by the predecessor's name for the socket, or by where it is bound.
func (s inherited) serves(name string, address config.Address) bool {
	bound := s.address().String()
	if path, unix := address.UnixPath(); s.name == name || unix {
		return s.name == name || bound == path
	}
	actual, err := netip.ParseAddrPort(bound)
	if err != nil {
		return false
	}
	if port, anyHost := strings.CutPrefix(string(address), ":"); anyHost {
		return actual.Addr().IsUnspecified() && port == fmt.Sprint(actual.Port())
	}
	wanted, err := netip.ParseAddrPort(string(address))
	return err == nil && wanted == actual
}

// InheritFromSystemd adopts the sockets of socket activation, if there are any.
func (p *Pool) InheritFromSystemd() error {
	for _, file := range activation.Files(true) {
		if err := p.adopt("", file); err != nil {
			return err
		}
	}
	return nil
}

func (p *Pool) adopt(name string, file *os.File) error {
	defer file.Close()
	if conn, err := net.FileConn(file); err == nil {
		if udp, ok := conn.(*net.UDPConn); ok {
			p.inherited = append(p.inherited, inherited{name: name, udp: udp})
			return nil
		}
		conn.Close()
	}
	listener, err := net.FileListener(file)
	if err != nil {
		return fmt.Errorf("inherited socket %s: %w", file.Name(), err)
	}
	p.inherited = append(p.inherited, inherited{name: name, listener: listener})
	return nil
}

func (p *Pool) takeListener(name string, address config.Address) net.Listener {
	for i, s := range p.inherited {
		if s.listener != nil && s.serves(name, address) {
			p.inherited = slices.Delete(p.inherited, i, i+1)
			return s.listener
		}
	}
	return nil
}

func (p *Pool) takeUDP(name string, address config.Address) (conns []*net.UDPConn) {
	p.inherited = slices.DeleteFunc(p.inherited, func(s inherited) bool {
		taken := s.udp != nil && s.serves(name, address)
		if taken {
			conns = append(conns, s.udp)
		}
		return taken
	})
	return conns
}

// CloseUnused closes the inherited sockets that the config has no use for, and
// returns their addresses.
func (p *Pool) CloseUnused() (addresses []string) {
	for _, s := range p.inherited {
		addresses = append(addresses, s.address().Network()+" "+s.address().String())
		if s.udp != nil {
			s.udp.Close()
		} else {
			s.listener.Close()
		}
	}
	p.inherited = nil
	return addresses
}
