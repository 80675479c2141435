package metadata_test

import (
	"bufio"
	"bytes"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
)

// BenchmarkStages times redirects by the built binary, for a service without
// metadata and one with ten stage rules. Requests are pipelined on one
// connection, so that the router's work is not lost in that of the kernel.
func BenchmarkStages(b *testing.B) {
	rules, err := os.ReadFile(filepath.Join(testkit.Root(), "metadata", "testdata", "ten-rules.json"))
	if err != nil {
		b.Fatal(err)
	}
	b.Run("none", func(b *testing.B) {
		timeRedirects(b, startService(b, "ttl: 30s", testkit.Files{}), "http://edge.example/v1/")
	})
	b.Run("ten", func(b *testing.B) {
		timeRedirects(b, startService(b, "stages: stages.json", testkit.Files{"stages.json": string(rules)}), "http://edge.example/v2/")
	})
}

func timeRedirects(b *testing.B, r *testkit.Router, location string) {
	const (
		batch   = 32
		request = "GET /v1/live/one/index.m3u8?session=abc HTTP/1.1\r\nHost: video.ucdn.example\r\n" +
			"User-Agent: Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0\r\nX-Forwarded-For: 192.0.2.1\r\n\r\n"
	)
	conn, err := net.Dial("tcp", r.HTTP)
	if err != nil {
		b.Fatal(err)
	}
	defer conn.Close()
	requests, replies, want := []byte(strings.Repeat(request, batch)), bufio.NewScanner(conn), []byte("Location: "+location)
	for b.Loop() {
		if _, err := conn.Write(requests); err != nil {
			b.Fatal(err)
		}
		right := 0
		for ended := 0; ended < batch && replies.Scan(); {
			if line := replies.Bytes(); len(line) == 0 {
				ended++
			} else if bytes.HasPrefix(line, want) {
				right++
			}
		}
		if right != batch {
			b.Fatalf("%d of %d redirects are right", right, batch)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*batch), "ns/request")
}
