package decisionlog

import (
	"context"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/zap"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/router"
)

func logTo(file string) (*Log, error) {
	l := New(node.Env{Log: zap.NewNop(), Metrics: prometheus.NewRegistry()})
	var report diag.Report
	l.Prepare(&config.Config{DecisionLog: &config.DecisionLog{File: config.Dir(file)}}, &report)(nil)
	return l, report.Err()
}

// flush writes what is queued, as a shutdown does.
func flush(l *Log) {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	l.write(ctx)
}

func TestLineOutlivesTheRequestsBuffer(t *testing.T) {
	file := filepath.Join(t.TempDir(), "log")
	l, _ := logTo(file)
	buffer := []byte("video.example/a\"\n" + strings.Repeat("b", 2*maxPathLength))
	text := unsafe.String(&buffer[0], len(buffer))
	l.Sample(router.Request{Client: netip.MustParseAddr("::ffff:192.0.2.1"), Host: text[:13], URI: text[13:]}, router.Decision{Outcome: router.Unavailable})
	clear(buffer)
	flush(l)

	content, _ := os.ReadFile(file)
	var got line
	if err := json.Unmarshal(content, &got); err != nil || strings.Count(string(content), "\n") != 1 {
		t.Fatalf("%v in %q", err, content)
	}
	if got.Client != "192.0.2.1" || got.Host != "video.example" || got.Outcome != "unavailable" ||
		!strings.HasPrefix(got.Path, "/a\"\nb") || len(got.Path) != maxPathLength {
		t.Errorf("got %+v", got)
	}
}

func TestAStalledWriterCostsLinesNotRequests(t *testing.T) {
	l, _ := logTo(filepath.Join(t.TempDir(), "log"))
	for range queueLength + 100 {
		l.Sample(router.Request{}, router.Decision{})
	}
	flush(l)
	if written, dropped := testutil.ToFloat64(l.written), testutil.ToFloat64(l.dropped); written != queueLength || dropped != 100 {
		t.Errorf("%v written and %v dropped", written, dropped)
	}
}

func TestAFileThatCannotBeWritten(t *testing.T) {
	folder := t.TempDir()
	for file, cause := range map[string]string{folder: "is a folder", filepath.Join(folder, "none", "log"): "there is no folder"} {
		l, err := logTo(file)
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: %v, want %q", file, err, cause)
		}
		l.Sample(router.Request{}, router.Decision{})
		if flush(l); testutil.ToFloat64(l.dropped) != 1 {
			t.Errorf("%s: the lost line is not counted", file)
		}
	}
}
