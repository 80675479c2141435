package dnsfront

import (
	"context"
	"errors"
	"net"
	"sync"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// batchesPerTurn is how many full batches a worker answers before the rest of
// the process gets the core. It is about one time slice of the Go scheduler:
// with less, a compile on the same core would leave the worker ever further behind.
const batchesPerTurn = 64

// batchWorker answers one socket with recvmmsg and sendmmsg.
type batchWorker struct {
	*responder
	socket  int
	batch   *batch
	sleeper *sleeper
	pace    pace
	waiting sync.WaitGroup // deferred replies, which need the socket
}

func (s *Server) newUDPWorker(conn *net.UDPConn, r *responder) func() {
	w, err := newBatchWorker(conn, r)
	if err != nil {
		s.log.Warn("answering DNS queries one at a time", zap.Error(err))
		return s.newPortableWorker(conn, r)
	}
	return w.run
}

// newBatchWorker closes conn if it succeeds, and keeps a duplicate. That takes
// the socket out of the runtime's poller, which would wake for every datagram
// received and for every one sent.
func newBatchWorker(conn *net.UDPConn, r *responder) (*batchWorker, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	w := &batchWorker{responder: r}
	var dupErr error
	err = raw.Control(func(fd uintptr) { w.socket, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return nil, err
	}
	wildcard, is4 := wildcardOf(conn)
	if err = tuneSocket(w.socket, wildcard, is4); err == nil {
		w.sleeper, err = newSleeper(w.socket)
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(w.socket))
	}
	w.batch = newBatch(w.socket, wildcard)
	_ = conn.Close()
	return w, nil
}

func tuneSocket(fd int, wildcard, is4 bool) error {
	// These may fail for want of privilege, or on a socket of the other family.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
	// Never fragment and disregard forged path MTUs (RFC 9715). It also spares
	// the kernel drawing an IP ID for each reply.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_OMIT)
	switch {
	case !wildcard:
		return nil
	case is4:
		return unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
	}
	// An anycast prefix may be routed to this host without being on an interface.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1)
	return unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1)
}

func (w *batchWorker) run() {
	context.AfterFunc(w.server.stopping, w.sleeper.interrupt)
	if err := w.sleeper.loop(w.turn); w.server.stopping.Err() == nil {
		w.server.log.Error("a DNS worker has stopped", zap.Error(err))
	}
	// What is queued would be lost with a socket that no successor shares.
	w.answerQueued()
	w.waiting.Wait()
	w.sleeper.close()
	_ = unix.Close(w.socket)
}

// turn answers what has arrived and chooses what ends the sleep that follows.
func (w *batchWorker) turn() error {
	answered, drained := w.answerQueued()
	switch {
	case !drained:
		return w.sleeper.wakeAfter(1) // at once, but behind whatever else is ready
	case w.snapshot != nil && w.pace.worthWaiting(answered, w.now, w.batchWait):
		return w.sleeper.wakeAfter(w.batchWait)
	default:
		return w.sleeper.wakeOnQuery()
	}
}

func (w *batchWorker) answerQueued() (answered int, drained bool) {
	for range batchesPerTurn {
		received, err := w.batch.receive()
		if err != nil {
			w.server.pauseAfter(err)
			return answered, false
		}
		w.answerBatch(received)
		if answered += received; received < batchSize {
			return answered, true
		}
	}
	return answered, false
}

func (w *batchWorker) answerBatch(received int) {
	w.begin()
	w.prefetch(received)
	for i := range received {
		slot := &w.batch.slots[i]
		reply, later := w.respond(w.batch.spare(), w.batch.query(i), slot.source())
		if reply != nil {
			w.batch.queue(i, reply)
		} else if later != nil {
			send := w.batch.detach(i)
			w.waiting.Go(func() { w.countUnsent(send(later())) })
		}
	}
	w.countUnsent(w.batch.send())
}

func (w *batchWorker) countUnsent(replies int) {
	if replies > 0 {
		w.server.metrics.sendErrors.Add(float64(replies))
	}
}
