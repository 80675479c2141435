package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Process is a program that runs until the test ends.
type Process struct {
	tb     testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
	output output
}

type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

// Spawn starts cmd. A failed test shows its output.
func Spawn(tb testing.TB, cmd *exec.Cmd) *Process {
	tb.Helper()
	p := &Process{tb: tb, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &p.output, &p.output, time.Second
	if err := cmd.Start(); err != nil {
		tb.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait below gives the exit code.
		close(p.exited)
	}()
	tb.Cleanup(func() {
		p.Stop()
		if tb.Failed() {
			tb.Logf("output of %s:\n%s", filepath.Base(cmd.Path), p.Logs())
		}
	})
	return p
}

// Logs returns what the process has printed so far.
func (p *Process) Logs() string {
	p.output.mu.Lock()
	defer p.output.mu.Unlock()
	return p.output.text.String()
}

// AwaitLog waits until the process has printed text.
func (p *Process) AwaitLog(text string) {
	p.tb.Helper()
	Eventually(p.tb, "the log line "+text, func() bool {
		select {
		case <-p.exited:
			if !strings.Contains(p.Logs(), text) {
				p.tb.Fatalf("the process ended without printing %q", text)
			}
		default:
		}
		return strings.Contains(p.Logs(), text)
	})
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Wait returns the exit code, killing a process that outlasts Patience.
func (p *Process) Wait() int {
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Kill()
	}
	return p.cmd.ProcessState.ExitCode()
}

// Stop sends SIGTERM and returns the exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Kill is kill -9.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Router is a running `ucdn serve`. Its addresses are the first of each kind
// in the config, with port 0 replaced by the real one.
type Router struct {
	*Process
	Dir, Config                                 string
	DNS, HTTP, HTTPS, API, Admin, CDNI, CDNITLS string
}

// Start writes config as ucdn.yaml beside files, and serves it.
func Start(tb testing.TB, config string, files Files) *Router {
	tb.Helper()
	dir := Dir(tb, files)
	WriteFile(tb, filepath.Join(dir, "ucdn.yaml"), config)
	return StartIn(tb, Binary(tb), dir)
}

// StartIn serves dir's ucdn.yaml, and returns once the router is ready.
func StartIn(tb testing.TB, binary, dir string, flags ...string) *Router {
	tb.Helper()
	r := &Router{Dir: dir, Config: filepath.Join(dir, "ucdn.yaml")}
	r.Process = Spawn(tb, exec.Command(binary, append([]string{"serve", "--config", r.Config}, flags...)...))
	r.AwaitLog("ready to route")
	for kind, address := range map[string]*string{
		"dns": &r.DNS, "http": &r.HTTP, "https": &r.HTTPS, "api": &r.API, "admin": &r.Admin, "cdni": &r.CDNI, "cdni-tls": &r.CDNITLS,
	} {
		if all := r.Addresses(kind); len(all) > 0 {
			*address = all[0]
		}
	}
	return r
}

// Addresses returns where the router listens for one key of listen.
func (r *Router) Addresses(kind string) []string {
	var addresses []string
	listening := regexp.MustCompile(`"listener": ?"` + kind + `", ?"address": ?"([^"]+)"`)
	for _, match := range listening.FindAllStringSubmatch(r.Logs(), -1) {
		addresses = append(addresses, match[1])
	}
	return addresses
}

// Write replaces a file in the router's folder.
func (r *Router) Write(name, content string) {
	r.tb.Helper()
	WriteFile(r.tb, filepath.Join(r.Dir, name), content)
}

// Reload sends SIGHUP and reports whether the reload was applied.
func (r *Router) Reload() bool {
	r.tb.Helper()
	outcome := regexp.MustCompile(`reload (applied|rejected).*"cause": ?"signal"`)
	before := len(r.Logs())
	r.Signal(syscall.SIGHUP)
	Eventually(r.tb, "a reload", func() bool { return outcome.MatchString(r.Logs()[before:]) })
	return outcome.FindStringSubmatch(r.Logs()[before:])[1] == "applied"
}

// Command runs another ucdn command in the router's folder.
func (r *Router) Command(args ...string) Result {
	r.tb.Helper()
	return Run(r.tb, r.Dir, Binary(r.tb), args...)
}
