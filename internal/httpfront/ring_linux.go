package httpfront

import (
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxBatch is the most sockets that a loop serves in one round.
const maxBatch = 64

// transfer is one read or write on a socket that never blocks.
type transfer struct {
	socket *socket
	data   []byte
	// result is a number of bytes, or an errno negated.
	result int
}

// done returns the bytes moved, and false if the connection is over.
func (t *transfer) done() (n int, open bool) {
	if t.result < 0 {
		return 0, t.result == -int(unix.EAGAIN) || t.result == -int(unix.EINTR)
	}
	return t.result, t.result > 0
}

// direction is a kind of transfer, as a system call and as an io_uring opcode.
// Both skip the file layer that read and write pass through.
type direction struct {
	call   uintptr
	opcode uint8
	flags  uint32
}

var (
	inward  = direction{unix.SYS_RECVFROM, 27, unix.MSG_DONTWAIT}
	outward = direction{unix.SYS_SENDTO, 26, unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL}
)

// move makes one transfer. It cannot block, so the scheduler need not be told.
func (d direction) move(fd int, data []byte) (result int) {
	n, _, errno := unix.RawSyscall6(d.call, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), uintptr(d.flags), 0, 0)
	if errno != 0 {
		return -int(errno)
	}
	return int(n)
}

// ring makes a batch of transfers in one system call, through io_uring. With
// MSG_DONTWAIT each ends within that call, so nothing is ever left in flight.
// A nil ring makes a call for each.
type ring struct {
	fd            int
	queues, slots []byte // shared with the kernel

	submissions                []submission
	completions                []completion
	submitHead, submitTail     *atomic.Uint32
	completeHead, completeTail *atomic.Uint32
}

// The kernel's io_uring_params, io_uring_sqe and io_uring_cqe.
type (
	ringParams struct {
		submissions, completions, flags uint32
		_                               [7]uint32
		submit                          struct {
			head, tail, _, _, _, _, array uint32
			_                             [3]uint32
		}
		complete struct {
			head, tail, _, _, _, entries uint32
			_                            [4]uint32
		}
	}
	submission struct {
		opcode        uint8
		_             [3]uint8
		fd            int32
		_, address    uint64
		length, flags uint32
		tag           uint64
		_             [3]uint64
	}
	completion struct {
		tag    uint64
		result int32
		_      uint32
	}
)

const (
	setupSubmitAll = 1 << 7 // which also refuses kernels before 5.18
	enterGetEvents = 1
	offsetOfSlots  = 0x10000000
)

// newRing fails where io_uring is missing or forbidden, as in most containers.
func newRing() (*ring, error) {
	params := ringParams{flags: setupSubmitAll}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, maxBatch, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, errno
	}
	r := &ring{fd: int(fd)}
	const access = unix.PROT_READ | unix.PROT_WRITE
	size := max(params.submit.array+4*maxBatch, params.complete.entries+params.completions*uint32(unsafe.Sizeof(completion{})))
	var err error
	if r.queues, err = unix.Mmap(r.fd, 0, int(size), access, unix.MAP_SHARED); err == nil {
		r.slots, err = unix.Mmap(r.fd, offsetOfSlots, maxBatch*int(unsafe.Sizeof(submission{})), access, unix.MAP_SHARED)
	}
	if err != nil {
		r.close()
		return nil, err
	}
	word := func(offset uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.queues[offset])) }
	r.submitHead, r.submitTail = word(params.submit.head), word(params.submit.tail)
	r.completeHead, r.completeTail = word(params.complete.head), word(params.complete.tail)
	r.submissions = unsafe.Slice((*submission)(unsafe.Pointer(&r.slots[0])), maxBatch)
	r.completions = unsafe.Slice((*completion)(unsafe.Pointer(&r.queues[params.complete.entries])), params.completions)
	for i := range uint32(maxBatch) {
		word(params.submit.array + 4*i).Store(i)
	}
	return r, nil
}

func (r *ring) close() {
	if r != nil {
		_, _, _ = unix.Munmap(r.queues), unix.Munmap(r.slots), unix.Close(r.fd)
	}
}

// move makes up to maxBatch transfers, and sets their results.
func (r *ring) move(d direction, batch []transfer) {
	if r != nil && len(batch) > 1 {
		batch = batch[r.submit(d, batch):]
	}
	for i := range batch {
		batch[i].result = d.move(batch[i].socket.fd, batch[i].data)
	}
}

// submit returns how many of the batch the kernel took: all, unless it is short of memory.
func (r *ring) submit(d direction, batch []transfer) int {
	first := r.submitTail.Load()
	for i, t := range batch {
		r.submissions[(first+uint32(i))%maxBatch] = submission{
			opcode: d.opcode, fd: int32(t.socket.fd), flags: d.flags, tag: uint64(i),
			address: uint64(uintptr(unsafe.Pointer(unsafe.SliceData(t.data)))), length: uint32(len(t.data)),
		}
	}
	r.submitTail.Store(first + uint32(len(batch)))
	r.enter(len(batch), 0)
	taken := r.submitHead.Load() - first
	r.submitTail.Store(first + taken)

	head := r.completeHead.Load()
	for r.completeTail.Load()-head < taken {
		r.enter(0, int(taken))
	}
	for i := range taken {
		c := r.completions[(head+i)&uint32(len(r.completions)-1)]
		batch[c.tag].result = int(c.result)
	}
	r.completeHead.Store(head + taken)
	return int(taken)
}

// enter needs no result, since the queues show what it did.
func (r *ring) enter(submit, await int) {
	_, _, _ = unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), uintptr(submit), uintptr(await), enterGetEvents, 0, 0)
}
