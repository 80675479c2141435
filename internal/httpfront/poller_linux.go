package httpfront

import (
	"errors"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller is an epoll set whose owner only ever waits in Go's own poller. A
// thread blocked in epoll_wait would hold on to its processor until the
// runtime noticed, and on one core that stalls every other goroutine.
//
// Go's poller watches the gate, and the gate watches the set only while open,
// so that arrivals do not cut a pause short.
type poller struct {
	set      int
	gate     descriptor
	gateOpen bool
	timer    descriptor

	events [maxBatch]unix.EpollEvent
	ready  []unix.EpollEvent
	// unbroken counts the polls since the goroutine last gave way.
	unbroken int
	length   unix.ItimerSpec
	armed    bool
	// The callbacks are bound once, since binding allocates.
	tryPoll, tryTimer func(uintptr) bool
}

// descriptor is a file that Go's poller watches.
type descriptor struct {
	*os.File
	fd  int
	raw syscall.RawConn
}

// watched takes over the result of a call that opened a descriptor.
func watched(fd int, err error) (descriptor, error) {
	if err != nil {
		return descriptor{}, err
	}
	err = unix.SetNonblock(fd, true)
	file := os.NewFile(uintptr(fd), "poller")
	raw, rawErr := file.SyscallConn()
	return descriptor{file, fd, raw}, errors.Join(err, rawErr, file.SetReadDeadline(time.Time{}))
}

func newPoller() (*poller, error) {
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	p := &poller{set: set}
	p.tryPoll, p.tryTimer = p.pollOrPark, p.armOrWake
	var gateErr, timerErr error
	p.gate, gateErr = watched(unix.EpollCreate1(unix.EPOLL_CLOEXEC))
	p.timer, timerErr = watched(unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC))
	if err = errors.Join(gateErr, timerErr); err == nil {
		err = unix.EpollCtl(p.gate.fd, unix.EPOLL_CTL_ADD, set, &unix.EpollEvent{})
	}
	if err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *poller) close() {
	_, _, _ = p.gate.Close(), p.timer.Close(), unix.Close(p.set)
}

func (p *poller) control(op, fd int, events uint32) error {
	return unix.EpollCtl(p.set, op, fd, &unix.EpollEvent{Events: events, Fd: int32(fd)})
}

// poll returns the sockets that are ready now.
func (p *poller) poll() []unix.EpollEvent {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.set),
		uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	p.unbroken++
	return p.events[:n]
}

// wait returns the ready sockets, or none once the time set by wakeAt is past.
func (p *poller) wait() []unix.EpollEvent {
	p.setGate(true)
	p.ready = nil
	_ = p.gate.raw.Read(p.tryPoll) // fails only at the deadline
	return p.ready
}

func (p *poller) pollOrPark(uintptr) bool {
	if p.ready = p.poll(); len(p.ready) == 0 {
		p.unbroken = 0
	}
	return len(p.ready) > 0
}

// wakeAt sets when wait gives up. Any goroutine may call it.
func (p *poller) wakeAt(t time.Time) {
	_ = p.gate.SetReadDeadline(t) // fails only once closed
}

// pause lets other goroutines run, those waiting on the network included, for
// at least d. time.Sleep would round up to a millisecond.
func (p *poller) pause(d time.Duration) {
	p.setGate(false)
	p.length.Value = unix.NsecToTimespec(max(int64(d), 1)) // 0 would disarm
	p.armed, p.unbroken = false, 0
	_ = p.timer.raw.Read(p.tryTimer) // has no deadline, so cannot fail
}

func (p *poller) armOrWake(timer uintptr) bool {
	if p.armed {
		return true
	}
	p.armed = true
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, timer, 0, uintptr(unsafe.Pointer(&p.length)), 0, 0, 0)
	return errno != 0
}

func (p *poller) setGate(open bool) {
	if open == p.gateOpen {
		return
	}
	var event unix.EpollEvent
	if p.gateOpen = open; open {
		event.Events = unix.EPOLLIN
	}
	_ = unix.EpollCtl(p.gate.fd, unix.EPOLL_CTL_MOD, p.set, &event) // both are ours and open
}
