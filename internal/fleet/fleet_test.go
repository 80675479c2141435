package fleet

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/capacity"
	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/testkit"
)

type testNode struct {
	*Fleet
	gate *capacity.Gate // under a limit of 300 requests a second
	set  *wordSet
	stop func()
}

// wordSet stands for the drains: merging is a union.
type wordSet struct {
	mu    sync.Mutex
	words []string
}

func (s *wordSet) Export() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return []byte(strings.Join(s.words, " "))
}

func (s *wordSet) Merge(data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.words = slices.Compact(slices.Sorted(slices.Values(append(s.words, strings.Fields(string(data))...))))
	return nil
}

func prepare(f *Fleet, text string) (apply func(*node.State), err error) {
	cfg, err := config.Parse("ucdn.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	var report diag.Report
	apply = f.Prepare(cfg, &report)
	return apply, report.Err()
}

func (n *testNode) configure(t *testing.T, text string) {
	t.Helper()
	apply, err := prepare(n.Fleet, text)
	if err != nil {
		t.Fatal(err)
	}
	apply(nil)
}

func startNode(t *testing.T, section string) *testNode {
	t.Helper()
	controller := capacity.NewController(capacity.Options{})
	plan := controller.Plan()
	plan.Partner(capacity.Partner{Name: "alpha", Limits: []capacity.Limit{
		{ID: "r", Type: "requests", Soft: 300, Hard: 300},
		{ID: "s", Type: "sessions", Soft: 8000, Hard: 10000, Source: "edge", Metric: "usage"},
	}})
	n := &testNode{set: &wordSet{}, gate: plan.Gate(capacity.GateKey{DCDN: "alpha", Limits: []int{0}})}
	plan.Commit()
	n.Fleet = New(node.Env{Log: zap.NewNop(), Metrics: prometheus.NewRegistry(), Capacity: controller})
	n.SetDrains(n.set)
	n.configure(t, "fleet: {every: 100ms, "+section+"}")
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	group.Go(func() { n.Run(ctx) })
	n.stop = func() { cancel(); group.Wait() }
	t.Cleanup(n.stop)
	return n
}

func (s server) section() string { return fmt.Sprintf(`redis: "redis://%s"`, s.address) }

func awaitNodes(t *testing.T, count int, nodes ...*testNode) {
	t.Helper()
	for _, n := range nodes {
		testkit.Eventually(t, fmt.Sprint(count, " nodes"), func() bool {
			s := n.Status()
			return s != nil && s.Connected && s.Nodes == count
		})
	}
}

func (n *testNode) metered() capacity.LimitStatus { return n.env.Capacity.Status()[0].Limits[1] }

// burst is the number of requests that the node admits at once.
func (n *testNode) burst() (admitted int) {
	n.env.Capacity.Tick()
	for range 1000 {
		if n.gate.Admit(0) {
			admitted++
		}
	}
	return admitted
}

func TestOneNodePollsAndAllRead(t *testing.T) {
	t.Parallel()
	s := startRedis(t, "")
	a, b := startNode(t, s.section()), startNode(t, s.section())
	awaitNodes(t, 2, a, b)
	if !a.Leads("alpha", "edge") {
		t.Error("a node must take its first reading itself")
	}
	testkit.Eventually(t, "the lease", func() bool { return a.Status().Leases == 1 })
	b.Leads("alpha", "edge")
	testkit.Eventually(t, "the reading", func() bool {
		a.Share("alpha", "edge", "usage", capacity.Reading{Value: 42})
		return b.metered().Reading != nil && *b.metered().Reading == 42 && !b.Leads("alpha", "edge")
	})
	testkit.Eventually(t, "a holder that reads nothing to hand over", func() bool {
		a.Leads("alpha", "edge")
		return b.Status().Leases == 1
	})
	b.stop()
	awaitNodes(t, 1, a)
	testkit.Eventually(t, "the lease to come back", func() bool { return a.Status().Leases == 1 })
}

func TestDrainsOutliveNodesAndRedis(t *testing.T) {
	t.Parallel()
	s := startRedis(t, `save ""`)
	a, b := startNode(t, s.section()), startNode(t, s.section())
	_, _ = a.set.Merge([]byte("alpha")), b.set.Merge([]byte("beta"))
	both := func(n *testNode) func() bool { return func() bool { return string(n.set.Export()) == "alpha beta" } }
	testkit.Eventually(t, "the union", both(a))
	b.stop()

	s.Kill()
	testkit.Eventually(t, "the loss of Redis", func() bool { return !a.Status().Connected })
	s = startRedisAt(t, s.address, `save ""`)
	testkit.Eventually(t, "the drains to be stored again", func() bool { return s.Get(t.Context(), "ucdn:v1:{default}:drains").Val() == "alpha beta" })
	a.stop()
	testkit.Eventually(t, "a new node to find them", both(startNode(t, s.section())))
}

func TestANodeThatNeverReachesRedisKeepsToItsPart(t *testing.T) {
	t.Parallel()
	s := startRedis(t, "requirepass another")
	n := startNode(t, fmt.Sprintf(`redis: "redis://:secret-word@%s", nodes: 3`, s.address))
	testkit.Eventually(t, "the refusal", func() bool { return n.Status() != nil && strings.Contains(n.Status().Problem, "WRONGPASS") })
	if got := n.burst(); got < 95 || got > 101 {
		t.Errorf("admitted %d, want a third of 300", got)
	}
	n.configure(t, "log: {level: info}")
	testkit.Eventually(t, "the fleet to be left", func() bool { return n.Status() == nil })
}

func TestANewNodeTakesOverLearnedCosts(t *testing.T) {
	t.Parallel()
	s := startRedis(t, "")
	snapshot, err := os.ReadFile("../../capacity/testdata/snapshot-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := (store{s.Client, "ucdn:v1:{default}:"}).saveCosts(t.Context(), snapshot); err != nil {
		t.Fatal(err)
	}
	n := startNode(t, s.section())
	testkit.Eventually(t, "the learned gain", func() bool { return n.metered().Gain > 0 })
}

const recordVersion1 = `{"node":"n1","sequence":7,"loads":[{"dcdn":"alpha","limit":"r","demand":900,"delegated":280}],
	"readings":[{"serial":3,"dcdn":"alpha","source":"edge","metric":"usage","value":12,"at":"2027-01-02T03:04:05Z"}]}`

func TestRosterKeepsASilentNodesPart(t *testing.T) {
	r, now := roster{}, time.Now()
	readings, unreadable := r.update("self", []string{recordVersion1, "[", `{"node":"n2","sequence":1,"left":true}`}, now)
	if len(readings) != 1 || readings[0].Value != 12 || readings[0].At.Year() != 2027 || unreadable != 1 {
		t.Fatalf("got %+v and %d unreadable", readings, unreadable)
	}
	if readings, _ = r.update("self", []string{strings.Replace(recordVersion1, ":7", ":8", 1)}, now); len(readings) != 0 {
		t.Error("a reading was taken twice")
	}
	for _, c := range []struct {
		after time.Duration
		want  string
	}{{0, "[[{alpha r 900 280}]] 1"}, {10 * time.Second, "[[{alpha r 900 0}]] 0"}, {time.Minute, "[] 0"}} {
		r.update("self", nil, now.Add(c.after))
		if got := fmt.Sprint(r.loads(now.Add(c.after), time.Second)); got != c.want {
			t.Errorf("after %v: got %s, want %s", c.after, got, c.want)
		}
	}
}

func TestBadSettingsAreRefusedWithoutQuotingAPassword(t *testing.T) {
	for section, want := range map[string]string{
		`redis: "host:6379"`:                           "fleet.redis: expected a URL",
		`redis: "redis://:secret%@host"`:               "expected a URL",
		`redis: "redis://:123/secret@host"`:            "expected a URL",
		`redis: "redis://:123?secret@host"`:            "expected a URL",
		`redis: "http://:secret@host"`:                 "invalid URL scheme",
		`redis: "redis://"`:                            "names no host",
		`redis: "redis://host", mode: sentinel`:        "needs ?master_name",
		`redis: "redis://host", ca-file: x`:            "need a rediss:// URL",
		`redis: "rediss://host", ca-file: missing.pem`: "fleet.ca-file: ",
		`redis: "rediss://host", client-cert: x`:       "go together",
		`redis: "redis://host", every: 5s`:             "from 100ms to 1s",
		`redis: "redis://host", name: "a}b"`:           "is not a name",
	} {
		_, err := prepare(New(node.Env{}), "fleet: {"+section+"}")
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %q", section, err, want)
		}
	}
}
