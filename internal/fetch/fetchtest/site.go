// Package fetchtest provides a scripted partner on loopback, for tests.
package fetchtest

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// A Site serves pages that a test can replace at any time, and records each request.
type Site struct {
	*httptest.Server

	mu       sync.Mutex
	pages    map[string]http.HandlerFunc
	requests map[string][]http.Header
	closing  chan struct{}
}

// NewSite starts a site that runs until the test ends.
func NewSite(tb testing.TB) *Site {
	s := newSite(tb)
	s.Start()
	return s
}

func newSite(tb testing.TB) *Site {
	s := &Site{pages: map[string]http.HandlerFunc{}, requests: map[string][]http.Header{}, closing: make(chan struct{})}
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	tb.Cleanup(func() {
		close(s.closing)
		s.Close()
	})
	return s
}

func (s *Site) serve(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	page := s.pages[r.URL.Path]
	s.requests[r.URL.Path] = append(s.requests[r.URL.Path], r.Header)
	s.mu.Unlock()
	if page == nil {
		page = http.NotFound
	}
	page(w, r)
}

// Handle replaces the page at path, and returns its URL.
func (s *Site) Handle(path string, page http.HandlerFunc) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pages[path] = page
	return s.URL + path
}

// Set serves body with an ETag. Headers are names and values in turn.
func (s *Site) Set(path, body string, headers ...string) string {
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(body)))
	return s.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", etag)
		setHeaders(w, headers)
		if r.Header.Get("If-None-Match") == etag {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		_, _ = io.WriteString(w, body) // a client may hang up
	})
}

// Fail answers with a status and no body.
func (s *Site) Fail(path string, status int, headers ...string) string {
	return s.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
		setHeaders(w, headers)
		w.WriteHeader(status)
	})
}

// Hang sends start, if it is not empty, and then nothing.
func (s *Site) Hang(path, start string) string {
	return s.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		if start != "" {
			_, _ = io.WriteString(w, start) // a client may hang up
			w.(http.Flusher).Flush()
		}
		select {
		case <-r.Context().Done():
		case <-s.closing:
		}
	})
}

func setHeaders(w http.ResponseWriter, headers []string) {
	for pair := range slices.Chunk(headers, 2) {
		w.Header().Set(pair[0], pair[1])
	}
}

// Requests returns the headers of each request for path so far.
func (s *Site) Requests(path string) []http.Header {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests[path])
}

// Gzip packs text.
func Gzip(text string) string {
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(writer, text) // a buffer cannot fail
	writer.Close()
	return packed.String()
}
