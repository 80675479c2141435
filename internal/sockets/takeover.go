package sockets

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A takeover runs over a Unix socket in state-dir, in frames of a fixed size.
// The successor sends hello. The predecessor sends one frame and descriptor for
// each socket, then an empty frame. Both serve until the successor sends
// serving; if it hangs up instead, the predecessor carries on.
const (
	controlFile = "takeover.sock"
	frameSize   = 512
	hello       = "ucdn takeover 1"
	serving     = "serving"
	patience    = 2 * time.Minute
)

func writeFrame(conn *net.UnixConn, text string, rights []byte) error {
	frame := make([]byte, frameSize)
	copy(frame, text)
	_, _, err := conn.WriteMsgUnix(frame, rights, nil)
	return err
}

func readFrame(conn *net.UnixConn) (text string, fds []int, err error) {
	frame, control := make([]byte, frameSize), make([]byte, unix.CmsgSpace(4))
	n, controlSize, _, _, err := conn.ReadMsgUnix(frame, control)
	if err == nil {
		_, err = io.ReadFull(conn, frame[n:])
	}
	if err != nil {
		return "", nil, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:controlSize])
	if err == nil && len(messages) > 0 {
		fds, err = unix.ParseUnixRights(&messages[0])
	}
	return string(bytes.TrimRight(frame, "\x00")), fds, err
}

func expectFrame(conn *net.UnixConn, want string) error {
	text, _, err := readFrame(conn)
	if err == nil && text != want {
		err = fmt.Errorf("expected %q, got %.40q", want, text)
	}
	return err
}

// Predecessor is the process whose sockets we have inherited.
type Predecessor struct{ conn *net.UnixConn }

// InheritFromPredecessor adopts the sockets of the router that runs on
// stateDir. It returns nil if none does.
func (p *Pool) InheritFromPredecessor(stateDir string) (*Predecessor, error) {
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: filepath.Join(stateDir, controlFile), Net: "unix"})
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("takeover: %w", err)
	}
	if err := p.receive(conn); err != nil {
		conn.Close()
		return nil, fmt.Errorf("takeover: %w", err)
	}
	return &Predecessor{conn}, nil
}

func (p *Pool) receive(conn *net.UnixConn) error {
	if err := errors.Join(conn.SetDeadline(time.Now().Add(patience)), writeFrame(conn, hello, nil)); err != nil {
		return err
	}
	for {
		name, fds, err := readFrame(conn)
		if err != nil || len(fds) == 0 {
			return err
		}
		if err := p.adopt(name, os.NewFile(uintptr(fds[0]), name)); err != nil {
			return err
		}
	}
}

// Release tells the predecessor to drain, and waits until it has given up the
// control socket.
func (p *Predecessor) Release() error {
	if err := writeFrame(p.conn, serving, nil); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, p.conn)
	return err
}

// Close leaves a predecessor that was not released serving.
func (p *Predecessor) Close() { p.conn.Close() }

// ErrClosed is the result of waiting on a Control that was closed.
var ErrClosed = errors.New("the control socket is closed")

// Control is where a successor asks for our sockets.
type Control struct {
	listener *net.UnixListener
	pool     *Pool
	open     context.Context
	cancel   context.CancelFunc
}

// ListenForSuccessor opens the control socket, to which only our user can connect.
func (p *Pool) ListenForSuccessor(stateDir string) (*Control, error) {
	if err := os.MkdirAll(stateDir, 0o700); err != nil {
		return nil, err
	}
	listener, err := listenUnix(filepath.Join(stateDir, controlFile), 0o600)
	if err != nil {
		return nil, err
	}
	listener.SetUnlinkOnClose(true)
	c := &Control{listener: listener, pool: p}
	c.open, c.cancel = context.WithCancel(context.Background())
	return c, nil
}

// HandOver waits for a successor, calls prepare and sends it the sockets. Nil
// means that it serves on them, and that the control socket is closed.
func (c *Control) HandOver(prepare func()) error {
	conn, err := c.accept()
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(c.open, func() { conn.Close() })()
	prepare()
	err = conn.SetDeadline(time.Now().Add(patience))
	for _, socket := range c.pool.kept {
		if err == nil {
			err = writeFrame(conn, socket.name, unix.UnixRights(socket.fd))
		}
	}
	if err == nil {
		err = writeFrame(conn, "", nil)
	}
	if err == nil {
		err = expectFrame(conn, serving)
	}
	if err == nil {
		c.Close()
	}
	return err
}

// accept passes over connections that only check whether the socket is in use.
func (c *Control) accept() (*net.UnixConn, error) {
	for {
		conn, err := c.listener.AcceptUnix()
		if errors.Is(err, net.ErrClosed) {
			return nil, ErrClosed
		} else if err != nil {
			time.Sleep(time.Second) // out of descriptors, for now
			continue
		}
		if conn.SetDeadline(time.Now().Add(5*time.Second)) == nil && expectFrame(conn, hello) == nil {
			return conn, nil
		}
		conn.Close()
	}
}

// Close removes the control socket and ends a HandOver in progress.
func (c *Control) Close() {
	c.listener.Close()
	c.cancel()
}
