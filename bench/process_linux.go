package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	startPatience = 2 * time.Minute
	probeEvery    = 5 * time.Millisecond
)

// server is a contender that is running.
type server struct {
	contender
	*site
	cmd    *exec.Cmd
	exited chan struct{}
	output bytes.Buffer // may be read once it has exited
	ready  time.Duration
}

// start returns when the server gives its first right answer.
func (c *comparison) start(ctx context.Context, who contender) (*server, error) {
	dir, dirErr := os.MkdirTemp(c.scratch, "server")
	address, addressErr := freeAddress()
	if err := errors.Join(dirErr, addressErr); err != nil {
		return nil, err
	}
	s := &server{contender: who, site: &site{comparison: c, dir: dir, address: address}, exited: make(chan struct{})}
	s.cmd = exec.Command("taskset", append([]string{"--cpu-list", strconv.Itoa(c.core)}, who.setUp(s.site)...)...)
	s.cmd.Stdout, s.cmd.Stderr = &s.output, &s.output
	s.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if s.err != nil {
		return nil, s.err
	}
	began := time.Now()
	if err := s.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = s.cmd.Wait() // it ends by being killed
		close(s.exited)
	}()
	for !s.routes(c.world.coveredClient()) {
		select {
		case <-s.exited:
		case <-time.After(probeEvery):
			if ctx.Err() == nil && time.Since(began) < startPatience {
				continue
			}
		}
		s.stop()
		return nil, fmt.Errorf("%s never gave a right answer:\n%s", who.name, &s.output)
	}
	s.ready = time.Since(began)
	return s, nil
}

func (s *server) stop() {
	_ = s.cmd.Process.Kill()
	<-s.exited
}

// routes asks once, on a socket of its own.
func (s *server) routes(c client) bool {
	network := "tcp"
	if s.protocol.socketType == unix.SOCK_DGRAM {
		network = "udp"
	}
	conn, err := net.Dial(network, s.address.String())
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(s.timeout))
	_, err = conn.Write(s.protocol.appendRequest(nil, c.addr))
	reply := make([]byte, 0, replySize)
	for err == nil && len(reply) < replySize && (len(reply) == 0 || !s.protocol.isComplete(reply)) {
		var n int
		n, err = conn.Read(reply[len(reply):replySize])
		reply = reply[:len(reply)+n]
	}
	return err == nil && (s.blind || bytes.Contains(reply, s.protocol.proof(c.owner)))
}

// cpuTime counts all threads, in user and kernel mode.
func (s *server) cpuTime() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) builds it
	return readClock(int32(^s.cmd.Process.Pid<<3 | schedulerClock))
}

func readClock(id int32) time.Duration {
	var used unix.Timespec
	_ = unix.ClockGettime(id, &used) // a dead server shows as lost requests
	return time.Duration(used.Nano())
}

func (s *server) peakMiB() float64 {
	kib, _ := strconv.ParseFloat(strings.TrimSuffix(procField(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid), "VmHWM"), " kB"), 64)
	return kib / 1024
}

func procField(path, name string) string {
	content, _ := os.ReadFile(path)
	for line := range strings.Lines(string(content)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return "unknown"
}

func freeAddress() (netip.AddrPort, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return netip.AddrPort{}, err
	}
	return listener.Addr().(*net.TCPAddr).AddrPort(), listener.Close()
}

func sockaddr(address netip.AddrPort) unix.Sockaddr {
	return &unix.SockaddrInet4{Addr: address.Addr().As4(), Port: int(address.Port())}
}
