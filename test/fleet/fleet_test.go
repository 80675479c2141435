// Package fleet_test runs three real routers against a real redis-server.
package fleet_test

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/admin"
	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/internal/testkit/mock"
)

// Sessions last two seconds, so 300 a second fill the dCDN.
const (
	hard, soft  = 600, 480
	session     = 2 * time.Second
	calm, crowd = 100, 900
	step        = 50 * time.Millisecond
)

const nodeConfig = `
listen: {http: "127.0.0.1:0", admin: "127.0.0.1:0"}
admin: {token-file: token}
fleet: {redis: "redis://%s"}
services: [{name: video, hosts: [video.example], fallback: {host: own.example}}]
dcdns:
  - name: alpha
    fci: {file: alpha.json}
    telemetry: [{source: edge, every: 500ms, json: {url: "%s/usage"}}]
`

var advertisement = mock.Advertisement(
	mock.Target("edge.alpha.example"),
	mock.Capability("Telemetry", `{"sources": [{"id": "edge", "type": "generic", "metrics": [{"name": "sessions", "latency": 1}]}]}`),
	mock.Capability("CapacityLimits", fmt.Sprintf(`{"limits": [{"id": "s", "limit-type": "sessions", "maximum-hard": %d, "maximum-soft": %d,
		"telemetry-source": {"id": "edge", "metric": "sessions"}}]}`, hard, soft)),
)

// edge is the dCDN's true state: when each session started.
type edge struct {
	mu     sync.Mutex
	starts []time.Time
}

func (e *edge) sessionsAt(at time.Time) (count int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, start := range e.starts {
		if age := at.Sub(start); age >= 0 && age < session {
			count++
		}
	}
	return count
}

func (e *edge) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	fmt.Fprintf(w, `{"sessions": %d}`, e.sessionsAt(time.Now().Add(-time.Second)))
}

type fleet struct {
	t     *testing.T
	redis *testkit.Process
	edge  edge
	dcdn  *mock.DCDN
	nodes []*testkit.Router
}

func startFleet(t *testing.T) *fleet {
	f := &fleet{t: t, dcdn: mock.NewDCDN(t)}
	f.dcdn.Handle("/usage", f.edge.ServeHTTP)
	address := testkit.FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	f.redis = testkit.Spawn(t, exec.Command(testkit.Need(t, "redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir()))
	f.redis.AwaitLog("Ready to accept")
	for range 3 {
		r := testkit.Start(t, fmt.Sprintf(nodeConfig, address, f.dcdn.URL), testkit.Files{"alpha.json": advertisement, "token": "a-token-for-this-test-only"})
		f.nodes = append(f.nodes, r)
	}
	f.await("all nodes to meet", func(s admin.Status) bool { return s.Fleet.Nodes == 3 && s.DCDNs[0].Limits[0].Reading != nil })
	return f
}

func (f *fleet) status(n *testkit.Router) (s admin.Status) {
	f.t.Helper()
	response, err := http.Get("http://" + n.Admin + "/v1/status")
	if err != nil {
		f.t.Fatal(err)
	}
	defer response.Body.Close()
	if err := json.NewDecoder(response.Body).Decode(&s); err != nil || s.Fleet == nil {
		f.t.Fatalf("no fleet in the status: %v", err)
	}
	return s
}

func (f *fleet) all(holds func(admin.Status) bool) bool {
	for _, n := range f.nodes {
		if !holds(f.status(n)) {
			return false
		}
	}
	return true
}

func (f *fleet) await(what string, holds func(admin.Status) bool) {
	f.t.Helper()
	testkit.Eventually(f.t, what, func() bool { return f.all(holds) })
}

// send pipelines requests, all of which must be answered, and starts a session
// for each that goes to the dCDN.
func (f *fleet) send(n *testkit.Router, count int) (delegated int) {
	f.t.Helper()
	conn, err := net.Dial("tcp", n.HTTP)
	if err != nil {
		f.t.Fatal(err)
	}
	defer conn.Close()
	replies := bufio.NewReader(conn)
	if _, err := io.WriteString(conn, strings.Repeat("GET /live HTTP/1.1\r\nHost: video.example\r\n\r\n", count)); err != nil {
		f.t.Fatal(err)
	}
	for range count {
		response, err := http.ReadResponse(replies, nil)
		if err != nil || response.StatusCode != http.StatusFound {
			f.t.Fatalf("got %v, %v; want a redirect", response, err)
		}
		response.Body.Close()
		if strings.Contains(response.Header.Get("Location"), "alpha") {
			delegated++
			f.edge.mu.Lock()
			f.edge.starts = append(f.edge.starts, time.Now())
			f.edge.mu.Unlock()
		}
	}
	return delegated
}

// drive offers each node its rate, and returns the most sessions at any step. On
// a busy machine it offers less rather than catching up in a burst.
func (f *fleet) drive(d time.Duration, rates ...int) (peak int) {
	f.t.Helper()
	ticker := time.NewTicker(step)
	defer ticker.Stop()
	for end := time.Now().Add(d); time.Now().Before(end); <-ticker.C {
		for i, rate := range rates {
			f.send(f.nodes[i], rate/int(time.Second/step))
		}
		peak = max(peak, f.edge.sessionsAt(time.Now()))
	}
	return peak
}

// hold drives until the dCDN is well used and the condition holds.
func (f *fleet) hold(phase string, until func(admin.Status) bool, rates ...int) {
	f.t.Helper()
	peak := f.drive(session, rates...)
	testkit.Eventually(f.t, phase, func() bool {
		last := f.drive(500*time.Millisecond, rates...)
		peak = max(peak, last)
		return last >= hard/2 && f.all(until)
	})
	f.t.Logf("%s: peak %.2f x hard", phase, float64(peak)/hard)
	if peak > hard*11/10 {
		f.t.Errorf("%s: %d sessions at a limit of %d", phase, peak, hard)
	}
}

func connected(s admin.Status) bool { return s.Fleet.Connected }

// killPoller kills the node that holds the lease.
func (f *fleet) killPoller() {
	testkit.Eventually(f.t, "a node to hold the lease", func() bool {
		for i, n := range f.nodes {
			if f.status(n).Fleet.Leases == 1 {
				n.Kill()
				f.nodes = append(f.nodes[:i], f.nodes[i+1:]...)
				return true
			}
		}
		return false
	})
}

func TestThreeNodesHoldOneLimit(t *testing.T) {
	t.Parallel()
	f := startFleet(t)
	testkit.Eventually(t, "every node to learn the cost from one node's traffic", func() bool {
		f.drive(500*time.Millisecond, calm)
		return f.all(func(s admin.Status) bool { return s.DCDNs[0].Limits[0].Rule == "forecast" })
	})
	f.hold("a crowd at one node", connected, crowd, 0, 0)
	f.hold("the crowd moves", connected, 0, crowd, 0)
	f.hold("a crowd at every node", connected, crowd, crowd, crowd)
	f.redis.Kill()
	f.hold("Redis is killed", func(s admin.Status) bool { return !s.Fleet.Connected }, crowd, crowd, crowd)
}

func TestThePollingNodeIsKilled(t *testing.T) {
	t.Parallel()
	f := startFleet(t)
	f.killPoller()
	f.dcdn.Set("/usage", `{"sessions": 17}`)
	f.await("another node to poll for both", func(s admin.Status) bool {
		return s.Fleet.Nodes == 2 && *s.DCDNs[0].Limits[0].Reading == 17
	})
	if leases := f.status(f.nodes[0]).Fleet.Leases + f.status(f.nodes[1]).Fleet.Leases; leases != 1 {
		t.Errorf("%d nodes hold the lease", leases)
	}
	for _, n := range f.nodes {
		if f.send(n, 5) != 5 {
			t.Error("a surviving node does not delegate")
		}
	}

	if result := f.nodes[0].Command("drain", "alpha", "--admin", f.nodes[0].Admin, "--token-file", "token"); result.Code != 0 {
		t.Fatalf("%+v", result)
	}
	testkit.Eventually(t, "the drain to reach the other node", func() bool { return f.send(f.nodes[1], 1) == 0 })

	f.redis.Kill()
	f.dcdn.Set("/usage", `{"sessions": 23}`)
	f.await("each node to poll for itself", func(s admin.Status) bool { return *s.DCDNs[0].Limits[0].Reading == 23 })
}
