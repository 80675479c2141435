package console_test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

type demo struct {
	*testkit.Process
	console, admin string
}

// startDemo runs the demo in an empty folder, and checks in the end that it wrote nothing.
func startDemo(t *testing.T, args ...string) demo {
	t.Helper()
	command := exec.Command(testkit.Binary(t), append([]string{"demo"}, args...)...)
	command.Dir = t.TempDir()
	command.Env = []string{"HOME=" + command.Dir, "TMPDIR=" + command.Dir}
	t.Cleanup(func() {
		if files, _ := os.ReadDir(command.Dir); len(files) > 0 {
			t.Errorf("the demo wrote %v", files)
		}
	})
	process := testkit.Spawn(t, command)
	process.AwaitLog("Ctrl-C stops")
	console := regexp.MustCompile(`Console: (http://([^/]+)/#token=\w+)`).FindStringSubmatch(process.Logs())
	if console == nil {
		t.Fatal("the demo printed no console address")
	}
	return demo{process, console[1], console[2]}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	testkit.Need(t, "dig")
	testkit.Need(t, "curl")
	demo := startDemo(t)

	// Each printed command is run as a reader would paste it.
	commands := regexp.MustCompile(`(?m)^  ((?:dig|curl|ucdn|UCDN_).*)$`).FindAllStringSubmatch(demo.Logs(), -1)
	wanted := []string{"edge.beta.example.", "gamma served /video.ucdn.example/live/match.m3u8", `"dcdn":"alpha"`, "gamma", "europe-egress", "beta is drained until"}
	if len(commands) != len(wanted) {
		t.Fatalf("the demo printed %d commands, want %d", len(commands), len(wanted))
	}
	bin := t.TempDir()
	if err := os.Symlink(testkit.Binary(t), filepath.Join(bin, "ucdn")); err != nil {
		t.Fatal(err)
	}
	paste := func(i int) {
		testkit.Eventually(t, commands[i][1]+" to print "+wanted[i], func() bool {
			result := testkit.Run(t, bin, "sh", "-c", `PATH="$PWD:$PATH" no_proxy=127.0.0.1; export no_proxy; `+commands[i][1])
			return result.Code == 0 && strings.Contains(result.Stdout, wanted[i])
		})
	}
	drain := len(commands) - 1
	for i := range drain {
		paste(i)
	}

	overSoft := regexp.MustCompile(`(?m)^ +\d+s +\d+/s +\d+%!.*alpha sheds \d+%`)
	testkit.Eventually(t, "a row in which alpha is over soft and sheds", func() bool { return overSoft.MatchString(demo.Logs()) })
	testkit.Eventually(t, "gamma to get what alpha sheds", func() bool {
		const gammasOwn = 34 // viewers a second whom no other dCDN covers
		dcdns := statusOf(t, demo.admin).DCDNs
		alpha, gamma := dcdns[0].HTTP, dcdns[2].HTTP
		return alpha.DelegationRate < 0.9*alpha.DemandRate && gamma.DelegationRate > gammasOwn+10
	})
	paste(drain)
	if code := demo.Stop(); code != 0 {
		t.Errorf("exit code %d after SIGTERM", code)
	}
}

func TestDemoCopesWithBusyPortsAndStopsByItself(t *testing.T) {
	// Not parallel, so that this package's other demos leave the usual ports to us.
	var held []string
	for _, address := range []string{"127.0.0.1:8080", "127.0.0.1:8081", "127.0.0.1:9090"} {
		if listener, err := net.Listen("tcp", address); err == nil {
			defer listener.Close()
			held = append(held, address)
		}
	}
	if conn, err := net.ListenPacket("udp", "127.0.0.1:8053"); err == nil {
		defer conn.Close()
		held = append(held, "-p 8053")
	}
	demo := startDemo(t, "--for", "200ms")
	if code := demo.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	for _, busy := range held {
		if strings.Contains(demo.Logs(), busy) {
			t.Errorf("the demo claims to use %s, which is busy", busy)
		}
	}
}
