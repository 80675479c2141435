package httpfront

import (
	"fmt"
	"io"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ucdn/ucdn/internal/testkit"
)

func TestRingMovesAsSystemCallsDo(t *testing.T) {
	opened, err := newRing()
	if err != nil {
		t.Logf("io_uring is not available: %v", err)
	}
	defer opened.close()
	for _, r := range []*ring{nil, opened} {
		// Enough rounds for the queues to wrap.
		for range maxBatch {
			var batch []transfer
			var far []int
			for range 3 {
				pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
				if err != nil {
					t.Fatal(err)
				}
				batch, far = append(batch, transfer{socket: &socket{fd: pair[0]}, data: []byte("-----")}), append(far, pair[1])
			}
			// The first has sent, the second is silent, and the third has left.
			outward.move(far[0], []byte("abc"))
			unix.Close(far[2])
			var got string
			for _, d := range []direction{inward, outward} {
				r.move(d, batch)
				for i := range batch {
					got += fmt.Sprintln(batch[i].done())
				}
			}
			echo := make([]byte, 5)
			inward.move(far[0], echo)
			if got += string(echo); got != "3 true\n0 true\n0 false\n5 true\n5 true\n0 false\nabc--" {
				t.Fatalf("ring %v gives %q", r != nil, got)
			}
			for _, fd := range []int{far[0], far[1], batch[0].socket.fd, batch[1].socket.fd, batch[2].socket.fd} {
				unix.Close(fd)
			}
		}
	}
}

func TestOnlyManyConnectionsAreACrowd(t *testing.T) {
	for connections, want := range map[int]bool{1: false, crowdSize - 1: false, crowdSize: true} {
		var c census
		sockets := make([]socket, connections)
		c.advance(censusPeriod)
		for i := range 1000 {
			c.count(&sockets[i%connections])
		}
		if c.advance(2 * censusPeriod); c.crowded != want {
			t.Errorf("%d connections: crowded is %v", connections, c.crowded)
		}
		for i := range sockets {
			c.count(&sockets[i])
		}
		if c.advance(time.Second); c.crowded {
			t.Errorf("%d connections: still crowded after a lull", connections)
		}
	}
}

// More connections than a batch holds, on one processor that the clients and
// the collector need too.
func TestCrowdOnOneCoreGetsItsOwnAnswers(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	s := serve(t, "", true)
	var clients sync.WaitGroup
	var finished atomic.Int64
	const crowd = 2*maxBatch + 1
	for i := range crowd {
		c := s.dial()
		clients.Go(func() {
			defer finished.Add(1)
			for j := range 50 {
				path := fmt.Sprint("/", i, "/", j)
				request := get("video.example", path)
				if j%10 == i%10 {
					request = get("video.example", path, "X-Forwarded-For: 10.0.0.1") // goes to net/http and back
				}
				_, err := io.WriteString(c, request)
				got, readErr := readReply(c.reader, http.MethodGet)
				if err != nil || readErr != nil || got.Header.Get("Location") != "http://alpha.example"+path {
					t.Errorf("%s: got %+v, %v, %v", path, got, err, readErr)
					return
				}
			}
		})
	}
	testkit.Eventually(t, "the clients", func() bool { runtime.GC(); return finished.Load() == crowd })
	clients.Wait()
}
