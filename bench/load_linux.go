package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	replySize   = 1024
	expireEvery = 100 * time.Millisecond
)

// result is one measurement.
type result struct {
	answered, failed int
	elapsed, cpu     time.Duration
	latencies        []time.Duration // sorted; kept only at a fixed rate
}

func (r result) perSecond() float64    { return float64(r.answered) / r.elapsed.Seconds() }
func (r result) perCPUSecond() float64 { return float64(r.answered) / r.cpu.Seconds() }

// micros returns a quantile of the latency in microseconds.
func (r result) micros(quantile float64) float64 {
	if len(r.latencies) == 0 {
		return 0
	}
	return float64(r.latencies[int(quantile*float64(len(r.latencies)-1))]) / float64(time.Microsecond)
}

// lane is a socket with at most one request outstanding. As with real
// resolvers and viewers, no two outstanding requests share a port.
type lane struct {
	socket int
	owner  int
	// due is when the request should have left. Latency counts from then, so
	// that a stall is not hidden by the requests that it held back.
	due, sent time.Duration
	busy      bool
	reply     []byte
}

// load drives one server from one thread that never sleeps, so that its own
// wake-ups are neither in the latency nor in the server's CPU time.
type load struct {
	*server
	result
	rate   float64 // requests a second; 0 is as many as the server takes
	began  time.Time
	sent   int
	epoll  int
	lanes  []lane
	idle   []int32
	proofs [nobody + 1][]byte
	events [128]unix.EpollEvent
	buffer []byte
}

// measure sends requests for a time, then waits for the last replies.
func (s *server) measure(ctx context.Context, rate float64, duration time.Duration) (result, error) {
	l := &load{server: s, rate: rate, lanes: make([]lane, s.protocol.inFlight)}
	if rate > 0 {
		l.lanes = make([]lane, s.protocol.mostInFlight)
		l.latencies = make([]time.Duration, 0, int(rate*duration.Seconds())+1)
	}
	defer l.close()
	if err := l.open(); err != nil {
		return result{}, err
	}
	cpu, own := s.cpuTime(), readClock(unix.CLOCK_THREAD_CPUTIME_ID)
	l.began = time.Now()
	for now, checked := l.now(), time.Duration(0); now < duration || len(l.idle) < len(l.lanes); now = l.now() {
		if now < duration {
			l.sendDue(now)
		}
		l.receive()
		if now-checked > expireEvery {
			checked = now
			if err := errors.Join(ctx.Err(), l.expire(now)); err != nil {
				return result{}, err
			}
		}
	}
	l.elapsed, l.cpu = l.now(), s.cpuTime()-cpu
	s.noteDisturbance(l.elapsed, readClock(unix.CLOCK_THREAD_CPUTIME_ID)-own)
	slices.Sort(l.latencies)
	return l.result, nil
}

func (l *load) now() time.Duration { return time.Since(l.began) }

func (l *load) open() (err error) {
	for owner := range l.proofs {
		l.proofs[owner] = l.protocol.proof(owner)
	}
	l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	for i := 0; i < len(l.lanes) && err == nil; i++ {
		err = l.connect(int32(i))
	}
	return err
}

func (l *load) connect(i int32) error {
	socket, err := unix.Socket(unix.AF_INET, l.protocol.socketType|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socket", err)
	}
	l.lanes[i], l.idle = lane{socket: socket, reply: make([]byte, 0, replySize)}, append(l.idle, i)
	return errors.Join(
		os.NewSyscallError("connect", unix.Connect(socket, sockaddr(l.address))),
		unix.SetNonblock(socket, true),
		unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, socket, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: i}))
}

func (l *load) close() {
	for _, lane := range l.lanes {
		if lane.reply != nil {
			_ = unix.Close(lane.socket)
		}
	}
	_ = unix.Close(l.epoll)
}

func (l *load) sendDue(now time.Duration) {
	for range min(len(l.idle), len(l.events)) {
		due := now
		if l.rate > 0 {
			if due = time.Duration(float64(l.sent) / l.rate * float64(time.Second)); due > now {
				return
			}
		}
		from, lane := l.world.clients[l.sent%clientCount], &l.lanes[l.idle[len(l.idle)-1]]
		l.sent, l.idle = l.sent+1, l.idle[:len(l.idle)-1]
		lane.owner, lane.due, lane.sent, lane.busy, lane.reply = from.owner, due, now, true, lane.reply[:0]
		l.buffer = l.protocol.appendRequest(l.buffer[:0], from.addr)
		_, _ = unix.Write(lane.socket, l.buffer) // a request that is not sent expires
	}
}

func (l *load) receive() {
	ready, _ := unix.EpollWait(l.epoll, l.events[:], 0)
	for _, event := range l.events[:max(ready, 0)] {
		lane := &l.lanes[event.Fd]
		n, _ := unix.Read(lane.socket, lane.reply[len(lane.reply):replySize])
		if n <= 0 || !lane.busy {
			continue
		}
		if lane.reply = lane.reply[:len(lane.reply)+n]; !l.protocol.isComplete(lane.reply) {
			continue
		}
		lane.busy, l.idle = false, append(l.idle, event.Fd)
		if !l.blind && !bytes.Contains(lane.reply, l.proofs[lane.owner]) {
			l.failed++
			continue
		}
		l.answered++
		if l.rate > 0 {
			l.latencies = append(l.latencies, l.now()-lane.due)
		}
	}
}

// expire gives a lane whose request is lost a new socket, on which a late
// reply cannot be taken for the next one.
func (l *load) expire(now time.Duration) error {
	for i, lane := range l.lanes {
		if lane.busy && now-lane.sent > l.timeout {
			l.failed++
			if err := errors.Join(l.connect(int32(i)), unix.Close(lane.socket)); err != nil {
				return err
			}
		}
	}
	return nil
}
