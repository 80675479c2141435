package dnsfront

import (
	"encoding/binary"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

const batchSize = 64

// message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// envelope is where a query came from and, on a wildcard socket, where it went.
type envelope struct {
	peer    unix.RawSockaddrInet6 // or the smaller RawSockaddrInet4
	control struct {
		header unix.Cmsghdr
		data   [24]byte // either kind of pktinfo, and its padding
	}
}

// batch is the memory of one recvmmsg and one sendmmsg. The calls never block,
// so they are made raw: the scheduler has no reason to hand the core away.
type batch struct {
	socket   int
	wildcard bool

	in, out         [batchSize]message
	inData, outData [batchSize]unix.Iovec
	slots           [batchSize]envelope
	received        int
	queued, used    int // replies, and the bytes of the arena that they take

	queries [batchSize][maxUDPSize]byte
	arena   [batchSize * maxUDPSize]byte // replies lie end to end, to touch few pages
}

func newBatch(socket int, wildcard bool) *batch {
	b := &batch{socket: socket, wildcard: wildcard, received: batchSize}
	for i := range batchSize {
		b.inData[i].Base = &b.queries[i][0]
		b.inData[i].SetLen(maxUDPSize)
		b.in[i].header = unix.Msghdr{Iov: &b.inData[i], Iovlen: 1}
		b.slots[i].attach(&b.in[i].header, wildcard)
	}
	return b
}

func (e *envelope) attach(header *unix.Msghdr, wildcard bool) {
	header.Name = (*byte)(unsafe.Pointer(&e.peer))
	if wildcard {
		header.Control = (*byte)(unsafe.Pointer(&e.control))
	}
}

// receive returns how many queries it took. Fewer than batchSize means that the
// socket was empty.
func (b *batch) receive() (int, error) {
	for i := range b.received {
		b.in[i].header.Namelen = unix.SizeofSockaddrInet6
		if b.wildcard {
			b.in[i].header.SetControllen(int(unsafe.Sizeof(b.slots[i].control)))
		}
	}
	n, errno := transfer(unix.SYS_RECVMMSG, b.socket, b.in[:])
	b.received = n
	if errno != 0 && errno != unix.EAGAIN {
		return 0, os.NewSyscallError("recvmmsg", errno)
	}
	return n, nil
}

func transfer(call uintptr, socket int, messages []message) (int, unix.Errno) {
	n, _, errno := unix.RawSyscall6(call, uintptr(socket), uintptr(unsafe.Pointer(&messages[0])), uintptr(len(messages)), unix.MSG_DONTWAIT, 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), 0
}

func (b *batch) query(i int) []byte { return b.queries[i][:b.in[i].length] }

// spare is the place for the next reply.
func (b *batch) spare() []byte { return b.arena[b.used : b.used : b.used+maxUDPSize] }

// queue adds the reply to query i to those that send sends.
func (b *batch) queue(i int, reply []byte) {
	data, header := &b.outData[b.queued], &b.out[b.queued].header
	data.Base = &reply[0]
	data.SetLen(len(reply))
	*header = b.in[i].header
	header.Iov = data
	b.slots[i].turnAround(header)
	b.queued++
	b.used += len(reply)
}

// send returns the number of replies that the kernel did not take.
func (b *batch) send() (unsent int) {
	for rest := b.out[:b.queued]; len(rest) > 0; {
		sent, _ := transfer(unix.SYS_SENDMMSG, b.socket, rest)
		if sent == 0 { // the first is at fault; the others still get their chance
			sent, unsent = 1, unsent+1
		}
		rest = rest[sent:]
	}
	b.queued, b.used = 0, 0
	return unsent
}

// detach returns a function that replies to query i after the batch has moved on.
func (b *batch) detach(i int) func(reply []byte) (unsent int) {
	slot, header := b.slots[i], b.in[i].header
	slot.attach(&header, b.wildcard)
	slot.turnAround(&header)
	return func(reply []byte) int {
		header.Iov = &unix.Iovec{Base: unsafe.SliceData(reply)}
		header.Iov.SetLen(len(reply))
		sent, _ := transfer(unix.SYS_SENDMMSG, b.socket, []message{{header: header}})
		return 1 - sent
	}
}

func (e *envelope) source() netip.AddrPort {
	port := binary.BigEndian.Uint16((*[2]byte)(unsafe.Pointer(&e.peer.Port))[:])
	if e.peer.Family == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&e.peer)).Addr), port)
	}
	return netip.AddrPortFrom(netip.AddrFrom16(e.peer.Addr).Unmap(), port)
}

// turnAround makes the address that was asked the source of the reply. It
// leaves the interface to the routing table, since the way back may differ.
func (e *envelope) turnAround(header *unix.Msghdr) {
	switch control := &e.control; {
	case header.Controllen == 0:
	case control.header.Level == unix.IPPROTO_IP && control.header.Type == unix.IP_PKTINFO:
		info := (*unix.Inet4Pktinfo)(unsafe.Pointer(&control.data))
		info.Ifindex, info.Spec_dst = 0, info.Addr
	case control.header.Level == unix.IPPROTO_IPV6 && control.header.Type == unix.IPV6_PKTINFO:
		if info := (*unix.Inet6Pktinfo)(unsafe.Pointer(&control.data)); !netip.AddrFrom16(info.Addr).IsLinkLocalUnicast() {
			info.Ifindex = 0
		}
	default:
		header.Controllen = 0
	}
}
