package httpfront

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/pires/go-proxyproto"
)

const (
	maxProxyLine   = 107  // version 1, by its specification
	proxyFixedPart = 16   // version 2: signature, command, family and length
	maxProxyBlock  = 4096 // version 2: addresses and options
)

var errProxyHeader = errors.New("no valid PROXY protocol header")

// readProxyHeader reads the PROXY protocol header at the start of data. The
// size is 0 if more is needed. A header that names no TCP source, as a load
// balancer's own health check does, gives back the peer.
func readProxyHeader(data []byte, peer netip.Addr) (source netip.Addr, size int, err error) {
	if size, err = proxyHeaderSize(data); size == 0 {
		return peer, 0, err
	}
	header, err := proxyproto.Read(bufio.NewReaderSize(bytes.NewReader(data[:size]), size))
	if err != nil {
		return peer, 0, errProxyHeader
	}
	if from, ok := header.SourceAddr.(*net.TCPAddr); ok && header.Command.IsProxy() {
		return addressOf(from), size, nil
	}
	return peer, size, nil
}

// proxyHeaderSize lets callers that cannot block wait for the whole header.
func proxyHeaderSize(data []byte) (int, error) {
	switch {
	case startsLike(data, proxyproto.SIGV1):
		if end := slices.Index(data[:min(len(data), maxProxyLine)], '\n'); end >= 0 || len(data) < maxProxyLine {
			return end + 1, nil
		}
	case startsLike(data, proxyproto.SIGV2):
		if len(data) < proxyFixedPart {
			return 0, nil
		}
		block := int(binary.BigEndian.Uint16(data[proxyFixedPart-2:]))
		if block > maxProxyBlock {
			break
		}
		if len(data) < proxyFixedPart+block {
			return 0, nil
		}
		return proxyFixedPart + block, nil
	}
	return 0, errProxyHeader
}

func startsLike(data, signature []byte) bool {
	n := min(len(data), len(signature))
	return bytes.Equal(data[:n], signature[:n])
}

// addressOf returns the IP address of a TCP endpoint, or else the zero value.
func addressOf(endpoint net.Addr) netip.Addr {
	tcp, _ := endpoint.(*net.TCPAddr)
	return tcp.AddrPort().Addr().Unmap().WithZone("")
}
