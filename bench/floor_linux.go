package main

import (
	"errors"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// floorCommand makes this program a server that only receives and sends, which
// shows what the kernel alone costs. Its calls are raw and blocking, to keep the
// Go scheduler out of the figure.
const floorCommand = "floor"

func runFloor(args []string) error {
	if len(args) != 3 {
		return errors.New("usage: floor dns|http ADDRESS WAIT")
	}
	address, addressErr := netip.ParseAddrPort(args[1])
	wait, waitErr := time.ParseDuration(args[2])
	socketType := unix.SOCK_STREAM
	if args[0] == "dns" {
		socketType = unix.SOCK_DGRAM
	}
	socket, err := unix.Socket(unix.AF_INET, socketType, 0)
	if err = errors.Join(err, addressErr, waitErr); err != nil {
		return err
	}
	if err := unix.Bind(socket, sockaddr(address)); err != nil {
		return err
	}
	if socketType == unix.SOCK_DGRAM {
		return echoDatagrams(socket, wait)
	}
	return answerStreams(socket, wait)
}

func echoDatagrams(socket int, wait time.Duration) error {
	const batch = 64
	_ = unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20)
	_ = unix.SetsockoptInt(socket, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	slots := new([batch]struct {
		peer unix.RawSockaddrInet4
		data unix.Iovec
		body [512]byte
	})
	messages := new([batch]struct {
		header unix.Msghdr
		length uint32
	})
	for i := range slots {
		slot := &slots[i]
		slot.data.Base = &slot.body[0]
		slot.data.SetLen(len(queryTemplate())) // all queries are as long
		messages[i].header = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&slot.peer)), Namelen: unix.SizeofSockaddrInet4, Iov: &slot.data, Iovlen: 1}
	}
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(socket), uintptr(unsafe.Pointer(messages)), batch, unix.MSG_WAITFORONE, 0, 0)
		if errno == 0 {
			_, _, errno = unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(socket), uintptr(unsafe.Pointer(messages)), n, 0, 0, 0)
		}
		if errno == 0 && n < batch {
			pause(wait)
		}
		if errno != 0 && errno != unix.EINTR {
			return errno
		}
	}
}

func answerStreams(listener int, wait time.Duration) error {
	epoll, err := unix.EpollCreate1(0)
	watch := func(socket int) error {
		return unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(socket)})
	}
	if err = errors.Join(err, unix.Listen(listener, 2048), watch(listener)); err != nil {
		return err
	}
	response := append(append([]byte("HTTP/1.1 302 Found\r\nContent-Length: 0"), httpProtocol.proof(nobody)...), "\r\n"...)
	events, request := new([128]unix.EpollEvent), make([]byte, replySize)
	for {
		forever := -1
		ready, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(events)), uintptr(len(events)), uintptr(forever), 0, 0)
		for i := 0; errno == 0 && i < int(ready); i++ {
			socket := int(events[i].Fd)
			if socket == listener {
				accepted, _, err := unix.Accept(listener)
				if err = errors.Join(err, watch(accepted)); err != nil {
					return err
				}
			} else if !transfer(unix.SYS_RECVFROM, socket, request) || !transfer(unix.SYS_SENDTO, socket, response) {
				_ = unix.Close(socket)
			}
		}
		pause(wait)
	}
}

// pause lets requests gather, as ucdn does when it is busy.
func pause(wait time.Duration) {
	if spec := unix.NsecToTimespec(int64(wait)); wait > 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&spec)), 0, 0)
	}
}

func transfer(call uintptr, socket int, data []byte) bool {
	n, _, errno := unix.RawSyscall6(call, uintptr(socket), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), 0, 0, 0)
	return errno == 0 && n > 0
}
