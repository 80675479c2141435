package httpfront

import (
	"bytes"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

const (
	// A loop is crowded while it serves crowdSize connections within a
	// censusPeriod. Only then does it pause between batches: fewer clients,
	// each waiting for its reply, would send less and so save us nothing.
	crowdSize    = 32
	censusPeriod = 2 * time.Millisecond
	// maxUnbroken is how many batches a loop serves before it gives way.
	maxUnbroken = 16
	// readSize is no power of two, or all buffers would start in the same cache sets.
	readSize = 4<<10 + 5*64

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
	events   uint32 // what epoll watches it for
	counted  int    // the last period of the census that has it
}

// loop serves plain HTTP connections on one goroutine, without locks.
type loop struct {
	front     *Front
	poller    *poller
	ring      *ring
	responder *responder
	sockets   map[int32]*socket
	lent      int // sockets that net/http has, which come back by post
	started   time.Time
	now       time.Duration // since started; read once a batch
	nextSweep time.Duration

	census  census
	batch   []*socket
	reads   [maxBatch]transfer
	writes  []transfer
	buffers [maxBatch][readSize]byte

	hasMail atomic.Bool
	mu      sync.Mutex
	mail    []func()
}

func newLoop(front *Front, lane int) (*loop, error) {
	poller, err := newPoller()
	if err != nil {
		return nil, err
	}
	ring, err := newRing()
	if err != nil && lane == 1 {
		front.log.Info("io_uring is not available, so each HTTP read and write is a system call", zap.Error(err))
	}
	return &loop{
		front: front, poller: poller, ring: ring, responder: newResponder(front, lane),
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
	defer l.ring.close()
	var ready []unix.EpollEvent
	for {
		l.now = time.Since(l.started)
		l.census.advance(l.now)
		for _, event := range ready {
			// While a forked child holds a closed socket, epoll still reports its number.
			if s := l.sockets[event.Fd]; s != nil && !slices.Contains(l.batch, s) {
				l.batch = append(l.batch, s)
			}
		}
		l.serve()
		if len(ready) == 0 || l.now >= l.nextSweep || l.hasMail.Load() {
			if finished := l.keepHouse(); finished {
				return
			}
		}
		ready = l.gather(len(ready))
	}
}

// gather waits for the next batch. Being woken costs more than answering
// does, so a crowded loop polls once per batch window instead.
func (l *loop) gather(lastBatch int) []unix.EpollEvent {
	window := l.responder.settings.BatchWindow
	switch {
	case l.census.crowded && window > 0 && lastBatch < maxBatch:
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
	l.serve()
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

// adopt takes on a socket. It is read before it is watched, since a client
// with only one request is often done by then.
func (l *loop) adopt(s *socket) {
	s.since = l.now
	l.sockets[int32(s.fd)] = s
	if l.batch = append(l.batch, s); len(l.batch) == maxBatch {
		l.serve()
	}
}

// serve reads from all sockets of the batch, then answers all, then writes to all.
func (l *loop) serve() {
	reads := l.reads[:0]
	for i, s := range l.batch {
		l.census.count(s)
		switch {
		case len(s.unsent) > 0:
			l.writes = append(l.writes, transfer{socket: s, data: s.unsent})
		case s.next == stepAnswer:
			l.answer(s, s.unread)
		default:
			reads = append(reads, transfer{socket: s, data: l.buffers[i][:]})
		}
	}
	l.batch = l.batch[:0]
	l.ring.move(inward, reads)
	// After the reads, so that a request sent after a reload meets the new table.
	l.responder.refresh(time.Now())
	for i := range reads {
		s := reads[i].socket
		switch n, open := reads[i].done(); {
		case !open:
			l.close(s)
		case n == 0:
			l.proceed(s)
		case len(s.unread) > 0:
			l.answer(s, append(s.unread, reads[i].data[:n]...))
		default:
			if s.answered {
				s.since = l.now
			}
			l.answer(s, reads[i].data[:n])
		}
	}
	l.deliver()
}

// answer queues one write with the replies to the whole requests in data.
func (l *loop) answer(s *socket, data []byte) {
	start := len(l.responder.out)
	used, next := l.responder.respond(&s.session, data)
	if s.unread, s.next = nil, next; used < len(data) {
		s.unread = bytes.Clone(data[used:])
	}
	if replies := l.responder.out[start:]; len(replies) > 0 {
		s.since, s.answered = l.now, true
		l.writes = append(l.writes, transfer{socket: s, data: replies})
	} else {
		l.proceed(s)
	}
}

func (l *loop) deliver() {
	l.ring.move(outward, l.writes)
	for i := range l.writes {
		s, data := l.writes[i].socket, l.writes[i].data
		sent, open := l.writes[i].done()
		if !open {
			l.close(s)
			continue
		}
		if s.unsent = nil; sent < len(data) {
			s.unsent = bytes.Clone(data[sent:])
		}
		l.proceed(s)
	}
	l.writes, l.responder.out = l.writes[:0], l.responder.out[:0]
}

// proceed takes a socket's next step, or has it wait for room to write. Nothing
// is read meanwhile, which bounds what a client can make us hold.
func (l *loop) proceed(s *socket) {
	switch {
	case len(s.unsent) > 0 || s.next == stepAnswer:
		l.watch(s, unix.EPOLLOUT)
	case s.next == stepRead:
		l.watch(s, unix.EPOLLIN)
	case s.next == stepClose:
		l.close(s)
	case l.watch(s, 0):
		l.lend(s)
	}
}

// watch sets the events that a socket waits for, and closes it if that fails.
func (l *loop) watch(s *socket, events uint32) bool {
	if events == s.events {
		return true
	}
	op := unix.EPOLL_CTL_MOD
	if s.events == 0 {
		op = unix.EPOLL_CTL_ADD
	} else if events == 0 {
		op = unix.EPOLL_CTL_DEL
	}
	if s.events = events; l.poller.control(op, s.fd, events) != nil {
		l.close(s)
		return false
	}
	return true
}

func (l *loop) close(s *socket) {
	delete(l.sockets, int32(s.fd))
	_, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(s.fd), 0, 0) // does not linger, and cannot be retried
	l.front.release()
}

// census counts the connections that a loop serves in each censusPeriod.
type census struct {
	period, served int
	crowded        bool // in the last period
}

func (c *census) advance(now time.Duration) {
	if period := int(now / censusPeriod); period != c.period {
		*c = census{period: period, crowded: c.served >= crowdSize && period == c.period+1}
	}
}

func (c *census) count(s *socket) {
	if s.counted != c.period {
		s.counted = c.period
		c.served++
	}
}
