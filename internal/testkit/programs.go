// Package testkit runs the built binary and outside programs for tests.
package testkit

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience is how long a test waits for anything. It is long, for busy machines.
const Patience = 45 * time.Second

// Need returns the path of an outside program. Without it the test is skipped,
// or fails in CI.
func Need(tb testing.TB, program string) string {
	tb.Helper()
	for _, name := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Skip(tb, program+" is not installed")
	return ""
}

// Skip skips a test that this machine cannot run, or fails it in CI.
func Skip(tb testing.TB, why string) {
	tb.Helper()
	if os.Getenv("CI") != "" {
		tb.Fatal(why)
	}
	tb.Skip(why)
}

// Root returns the folder of the checkout.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

var binaries sync.Map

// Binary returns the built ucdn. The go command builds it again only if its
// source has changed.
func Binary(tb testing.TB) string { return build(tb, "ucdn") }

// RaceBinary returns ucdn built with the race detector.
func RaceBinary(tb testing.TB) string {
	Need(tb, "gcc")
	return build(tb, "ucdn-race", "-race")
}

func build(tb testing.TB, name string, flags ...string) string {
	tb.Helper()
	path := filepath.Join(Root(), ".tools", name)
	once, _ := binaries.LoadOrStore(name, sync.OnceValue(func() error { return goBuild(path, flags) }))
	if err := once.(func() error)(); err != nil {
		tb.Fatal(err)
	}
	return path
}

func goBuild(path string, flags []string) error {
	// Test packages run side by side and share the binary.
	unlock, err := lock(path + ".lock")
	if err != nil {
		return err
	}
	defer unlock()
	cmd := exec.Command("go", append(append([]string{"build", "-o", path}, flags...), "./cmd/ucdn")...)
	cmd.Dir = Root()
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building ucdn: %w\n%s", err, output)
	}
	return nil
}

// Result is what a finished program left.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs a program in dir to its end.
func Run(tb testing.TB, dir, program string, args ...string) Result {
	tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		tb.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Dig asks the server at address with real dig.
func Dig(tb testing.TB, address string, args ...string) string {
	tb.Helper()
	host, port, _ := net.SplitHostPort(address)
	return Run(tb, "", Need(tb, "dig"), append([]string{"@" + host, "-p", port, "+norec", "+tries=2", "+time=5"}, args...)...).Stdout
}

// Curl runs real curl and returns what it printed.
func Curl(tb testing.TB, args ...string) string {
	tb.Helper()
	result := Run(tb, "", Need(tb, "curl"), append([]string{"-q", "-sS", "--globoff", "--noproxy", "*", "--max-time", "20"}, args...)...)
	return result.Stdout + result.Stderr
}

// Eventually waits until done reports true.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// FreeAddress returns a loopback address for a program that cannot take port 0.
func FreeAddress(tb testing.TB) string {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}
