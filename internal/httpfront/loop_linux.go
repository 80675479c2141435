package httpfront

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// busyBatch is how many connections must be ready at once before a loop
	// pauses to gather the next batch. With fewer, the wait would cost those
	// clients more than it saves us.
	busyBatch = 4
	// maxUnbroken is how many batches a loop serves before it gives way.
	maxUnbroken = 16

	sweepEvery      = time.Second
	drainSweepEvery = 20 * time.Millisecond
)

// socket is a connection that a loop owns. Between requests it holds no buffer.
type socket struct {
	session
	fd int
	// unread is received but not yet answered; unsent is answered but not yet
	// taken by the kernel, and next is what follows once it is.
	unread, unsent []byte
	next           step
	// since is when the current wait began: for a request, for the rest of
	// one, or for room to write.
	since    time.Duration
	answered bool
}

// loop serves plain HTTP connections on one goroutine, without locks.
type loop struct {
	front     *Front
	poller    *poller
	responder *responder
	sockets   map[int32]*socket
	lent      int // sockets that net/http has, which come back by post
	started   time.Time
	now       time.Duration // since started; read once a batch
	nextSweep time.Duration
	buffer    [2 * maxPlainHead]byte

	hasMail atomic.Bool
	mu      sync.Mutex
	mail    []func()
}

func newLoop(front *Front, lane int) (*loop, error) {
	poller, err := newPoller()
	if err != nil {
		return nil, err
	}
	return &loop{
		front: front, poller: poller, responder: newResponder(front, lane),
		sockets: map[int32]*socket{}, started: time.Now(),
	}, nil
}

// post has the loop's goroutine run a task.
func (l *loop) post(task func()) {
	l.mu.Lock()
	l.mail = append(l.mail, task)
	l.mu.Unlock()
	l.hasMail.Store(true)
	l.poller.wakeAt(l.started)
}

// run returns once the front end is draining and no connection is left.
func (l *loop) run() {
	defer l.poller.close()
	var ready []unix.EpollEvent
	for {
		now := time.Now()
		l.now = now.Sub(l.started)
		l.responder.refresh(now)
		for _, event := range ready {
			if s := l.sockets[event.Fd]; s != nil {
				l.serve(s)
			}
		}
		if len(ready) == 0 || l.now >= l.nextSweep || l.hasMail.Load() {
			if finished := l.keepHouse(); finished {
				return
			}
		}
		ready = l.gather(len(ready))
	}
}

// gather waits for the next batch. Being woken costs more than answering
// does, so a busy loop polls once per batch window instead.
func (l *loop) gather(lastBatch int) []unix.EpollEvent {
	window := l.responder.settings.BatchWindow
	switch {
	case lastBatch >= busyBatch && window > 0:
		l.poller.pause(l.now + window - time.Since(l.started))
	case l.poller.unbroken >= maxUnbroken:
		l.poller.pause(0)
	case l.hasMail.Load():
	default:
		return l.poller.wait()
	}
	return l.poller.poll()
}

func (l *loop) keepHouse() (finished bool) {
	draining, period := l.front.draining.Load(), sweepEvery
	if draining {
		period = drainSweepEvery
	}
	if l.now >= l.nextSweep || l.nextSweep > l.now+period {
		l.sweep(draining)
		l.nextSweep = l.now + period
	}
	// In this order, a post either is seen below or moves the deadline after us.
	l.poller.wakeAt(l.started.Add(l.nextSweep))
	l.hasMail.Store(false)
	l.mu.Lock()
	mail := l.mail
	l.mail = nil
	l.mu.Unlock()
	for _, task := range mail {
		task()
	}
	return draining && len(l.sockets)+l.lent == 0
}

// sweep closes the connections whose time is up, which spares requests any
// timer work.
func (l *loop) sweep(draining bool) {
	abandoned := l.front.abandoned.Load()
	for _, s := range l.sockets {
		limit, stalled := l.front.timeouts.idle, len(s.unread)+len(s.unsent) > 0
		switch {
		case draining && !stalled:
			limit = drainGrace
		case stalled || !s.answered:
			limit = l.front.timeouts.header
		}
		if abandoned || l.now-s.since > limit {
			if stalled {
				l.front.metrics.slowClients.Inc()
			}
			l.close(s)
		}
	}
}

// adopt starts to watch a socket, and answers what has been read from it.
func (l *loop) adopt(s *socket) {
	s.since = l.now
	l.sockets[int32(s.fd)] = s
	if l.control(unix.EPOLL_CTL_ADD, s, unix.EPOLLIN) && len(s.unread) > 0 {
		l.answer(s, s.unread)
	}
}

func (l *loop) serve(s *socket) {
	if len(s.unsent) > 0 {
		l.flush(s)
		return
	}
	kept := copy(l.buffer[:], s.unread)
	n, open := receive(s.fd, l.buffer[kept:])
	switch {
	case !open:
		l.close(s)
	case n > 0:
		if kept == 0 && s.answered {
			s.since = l.now
		}
		l.answer(s, l.buffer[:kept+n])
	}
}

// answer replies to every whole request in data, with one write for all.
func (l *loop) answer(s *socket, data []byte) {
	for {
		out, used, next := l.responder.respond(&s.session, data)
		if data = data[used:]; len(out) > 0 {
			s.since, s.answered = l.now, true
		}
		sent, open := send(s.fd, out)
		switch {
		case !open:
			l.close(s)
		case sent < len(out):
			s.unread, s.unsent, s.next = bytes.Clone(data), bytes.Clone(out[sent:]), next
			l.control(unix.EPOLL_CTL_MOD, s, unix.EPOLLOUT)
		case next == stepAnswer:
			continue
		default:
			l.proceed(s, data, next)
		}
		return
	}
}

// flush writes to a client that was not keeping up. Nothing is read from it
// meanwhile, which bounds what it can make us hold.
func (l *loop) flush(s *socket) {
	sent, open := send(s.fd, s.unsent)
	if !open {
		l.close(s)
		return
	}
	if s.unsent = s.unsent[sent:]; len(s.unsent) == 0 && l.control(unix.EPOLL_CTL_MOD, s, unix.EPOLLIN) {
		s.unsent, s.since = nil, l.now
		l.proceed(s, s.unread, s.next)
	}
}

func (l *loop) proceed(s *socket, unread []byte, next step) {
	if s.unread = nil; len(unread) > 0 {
		s.unread = bytes.Clone(unread)
	}
	switch next {
	case stepRead:
	case stepAnswer:
		l.answer(s, s.unread)
	case stepClose:
		l.close(s)
	case stepLend:
		l.lend(s)
	}
}

// control changes how a socket is watched, and closes it if that fails.
func (l *loop) control(op int, s *socket, events uint32) bool {
	err := l.poller.control(op, s.fd, events)
	if err != nil {
		l.close(s)
	}
	return err == nil
}

func (l *loop) close(s *socket) {
	delete(l.sockets, int32(s.fd))
	_ = unix.Close(s.fd) // nothing more can be done for this client
	l.front.release()
}
