package dnsfront

import (
	"errors"
	"os"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sleeper parks a worker until a query arrives or a short time has passed.
//
// It is an epoll set of its own, which the runtime's poller watches. So a
// sleeping worker holds no thread and no core, the socket can leave the set
// while arrivals should wake nobody, and a timerfd measures waits that the
// runtime's timers would round up to a millisecond.
type sleeper struct {
	file                 *os.File // owns epoll
	epoll, timer, socket int
	watching             bool // whether socket is in the set
}

func newSleeper(socket int) (*sleeper, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	s := &sleeper{epoll: epoll, socket: socket}
	err = unix.SetNonblock(epoll, true) // or NewFile would not have it polled
	s.file = os.NewFile(uintptr(epoll), "epoll")
	if err = errors.Join(err, s.file.SetReadDeadline(time.Time{})); err == nil {
		s.timer, err = unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	}
	if err != nil {
		return nil, errors.Join(err, s.file.Close())
	}
	if err := errors.Join(s.control(unix.EPOLL_CTL_ADD, s.timer), s.wakeOnQuery()); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

// loop calls turn, then sleeps, until it is interrupted. Staying inside one
// Read keeps an event that came during a turn, so none is missed.
func (s *sleeper) loop(turn func() error) error {
	raw, err := s.file.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Read(func(uintptr) (done bool) {
		if turn() != nil {
			_ = s.setTimer(retryPause) // the kernel is short of memory; poll until it is not
		}
		return false
	})
}

// wakeOnQuery may be called only when the socket has been found empty.
func (s *sleeper) wakeOnQuery() error { return s.watch(true) }

func (s *sleeper) wakeAfter(wait time.Duration) error {
	return errors.Join(s.watch(false), s.setTimer(wait))
}

func (s *sleeper) watch(on bool) error {
	if on == s.watching {
		return nil
	}
	operation := unix.EPOLL_CTL_DEL
	if on {
		operation = unix.EPOLL_CTL_ADD
	}
	err := s.control(operation, s.socket)
	if err == nil {
		s.watching = on
	}
	return err
}

func (s *sleeper) control(operation, fd int) error {
	return os.NewSyscallError("epoll_ctl", unix.EpollCtl(s.epoll, operation, fd, &unix.EpollEvent{Events: unix.EPOLLIN}))
}

// setTimer also clears the last expiry, so the timer is never read.
func (s *sleeper) setTimer(wait time.Duration) error {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}
	if _, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, uintptr(s.timer), 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0); errno != 0 {
		return os.NewSyscallError("timerfd_settime", errno)
	}
	return nil
}

// interrupt ends loop. Any goroutine may call it.
func (s *sleeper) interrupt() { _ = s.file.SetReadDeadline(time.Now()) }

func (s *sleeper) close() {
	_ = s.file.Close()
	_ = unix.Close(s.timer)
}
