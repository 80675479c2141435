package demo

import (
	"context"
	"net"
	"runtime"
	"syscall"

	"github.com/ucdn/ucdn/internal/admin"
)

const anyPort = "127.0.0.1:0"

// addresses are where the demo's router listens.
type addresses struct{ dns, http, api, admin string }

func usualAddresses() addresses {
	return addresses{
		dns:   ifFree("127.0.0.1:8053"),
		http:  ifFree("127.0.0.1:8080"),
		api:   ifFree("127.0.0.1:8081"),
		admin: ifFree(admin.DefaultAddress),
	}
}

// ifFree returns address if nothing has its TCP or UDP port, and else anyPort.
func ifFree(address string) string {
	// With SO_REUSEADDR, macOS would let us take loopback from a program that listens on every interface.
	exclusive := net.ListenConfig{Control: func(_, _ string, conn syscall.RawConn) error {
		return conn.Control(func(fd uintptr) {
			if runtime.GOOS == "darwin" {
				_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 0)
			}
		})
	}}
	tcp, err := exclusive.Listen(context.Background(), "tcp", address)
	if err != nil {
		return anyPort
	}
	defer tcp.Close()
	udp, err := exclusive.ListenPacket(context.Background(), "udp", address)
	if err != nil {
		return anyPort
	}
	defer udp.Close()
	return address
}
