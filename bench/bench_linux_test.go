package main

import (
	"net/netip"
	"os"
	"reflect"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
)

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == floorCommand {
		main()
	}
	m.Run()
}

func TestWorldIsReproducibleAndKnowsItsOwners(t *testing.T) {
	w, err := newWorld(200, 7)
	if again, _ := newWorld(200, 7); err != nil || !reflect.DeepEqual(w, again) {
		t.Fatal("one seed gave two worlds, or", err)
	}
	for _, c := range w.clients[:2000] {
		owner := nobody
		for candidate, prefixes := range w.prefixes {
			for _, prefix := range prefixes {
				if prefix.Contains(c.addr) {
					owner = candidate
				}
			}
		}
		if owner != c.owner {
			t.Fatalf("%v belongs to %d, not %d", c.addr, owner, c.owner)
		}
	}
}

func TestWrongAnswersAreCounted(t *testing.T) {
	testkit.Need(t, "taskset")
	c := &comparison{options: options{timeout: testkit.Patience}, protocol: &httpProtocol, scratch: t.TempDir(), world: &world{clients: make([]client, clientCount)}}
	for i := range c.world.clients {
		c.world.clients[i] = client{netip.MustParseAddr("192.0.2.1"), []int{0, nobody}[i%2]}
	}
	c.core = pinned(t)
	s, err := c.start(t.Context(), contender{name: "floor", setUp: setUpFloor(0), blind: true})
	if err != nil {
		t.Fatal(err)
	}
	defer s.stop()
	s.blind = false // the floor sends everybody to the fallback, which is right for half
	r, err := s.measure(t.Context(), 0, 50*time.Millisecond)
	if err != nil || r.answered == 0 || r.failed < r.answered {
		t.Errorf("%d answered, %d failed, %v", r.answered, r.failed, err)
	}
}

func pinned(t *testing.T) int {
	if runtime.NumCPU() < 2 {
		t.Skip("needs two cores")
	}
	core, err := pinToLastCore()
	if err != nil {
		t.Fatal(err)
	}
	return core
}

// The figures of so short a run mean nothing, but every server must give right answers.
func TestWholeRun(t *testing.T) {
	for _, program := range []string{"gdnsd", "nginx", "taskset"} {
		testkit.Need(t, program)
	}
	if runtime.NumCPU() < 2 {
		t.Skip("needs two cores")
	}
	var out strings.Builder
	err := run(t.Context(), options{ucdn: testkit.Binary(t), prefixes: 500, seed: 1, rounds: 1, duration: 50 * time.Millisecond, timeout: testkit.Patience, replacements: 1}, &out)
	if err != nil {
		t.Fatalf("%v\n%s", err, &out)
	}
	for name, rows := range map[string]int{"gdnsd": 2, "nginx": 2, "ucdn": 4, "floor": 4} {
		if got := len(regexp.MustCompile(`(?m)^\| `+name+` \| [1-9]\d* \|`).FindAllString(out.String(), -1)); got != rows {
			t.Errorf("%d rows with answers for %s, want %d:\n%s", got, name, rows, &out)
		}
	}
}
