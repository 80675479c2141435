package players

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ucdn/ucdn/internal/testkit"
)

// makeStream writes show/main.mpd and show/main.m3u8 over the same one-second
// segments: stream 0 is video and stream 1 is audio.
func makeStream(t *testing.T) (dir string) {
	dir = testkit.Dir(t, testkit.Files{"show/.keep": ""})
	result := testkit.Run(t, dir, testkit.Need(t, "ffmpeg"), "-v", "error", "-nostdin",
		"-f", "lavfi", "-i", "testsrc=size=64x36:rate=5", "-f", "lavfi", "-i", "anullsrc=r=16000:cl=mono", "-t", "150",
		"-c:v", "libx264", "-preset", "ultrafast", "-pix_fmt", "yuv420p", "-g", "5", "-b:v", "20k", "-c:a", "aac", "-b:a", "16k",
		"-f", "dash", "-seg_duration", "1", "-use_timeline", "0", "-hls_playlist", "1", "-hls_master_name", "main.m3u8",
		"-media_seg_name", "part-$RepresentationID$-$Number$.m4s", "show/main.mpd")
	if result.Code != 0 {
		t.Fatal(result.Stderr)
	}
	return dir
}

// goLive writes show/live.mpd, a broadcast of the stream that began ten seconds ago.
func goLive(t *testing.T, dir string) {
	static, err := os.ReadFile(filepath.Join(dir, "show/main.mpd"))
	if err != nil {
		t.Fatal(err)
	}
	began := time.Now().Add(-10 * time.Second).UTC().Format(time.RFC3339)
	live := regexp.MustCompile(`type="static"\s+mediaPresentationDuration="[^"]*"`).ReplaceAllString(string(static),
		fmt.Sprintf(`type="dynamic" availabilityStartTime=%q minimumUpdatePeriod="PT1S" timeShiftBufferDepth="PT120S"`, began))
	testkit.WriteFile(t, filepath.Join(dir, "show/live.mpd"), live)
}

// An edge is a dCDN's cache. It serves the stream under a prefix only.
type edge struct {
	host     string
	mu       sync.Mutex
	segments [2][]int // the numbers that were fetched, by stream
}

var segmentName = regexp.MustCompile(`/part-([01])-(\d+)\.m4s$`)

func startEdge(t *testing.T, dir, prefix string) *edge {
	e := &edge{}
	files := http.StripPrefix(prefix, http.FileServer(http.Dir(dir)))
	e.host = serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if match := segmentName.FindStringSubmatch(r.URL.Path); match != nil {
			stream, _ := strconv.Atoi(match[1])
			number, _ := strconv.Atoi(match[2])
			e.mu.Lock()
			e.segments[stream] = append(e.segments[stream], number)
			e.mu.Unlock()
		}
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Cache-Control", "no-store")
		files.ServeHTTP(w, r)
	}))
	return e
}

// served returns the latest segment that the edge served of any stream, and
// whether it has served both.
func (e *edge) served() (latest int, both bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, numbers := range e.segments {
		for _, number := range numbers {
			latest = max(latest, number)
		}
	}
	return latest, e.segments[0] != nil && e.segments[1] != nil
}
