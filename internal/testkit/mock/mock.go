// Package mock is a dCDN's HTTP server for tests, with pages that can be replaced.
package mock

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
)

// DCDN serves pages on loopback until the test ends.
type DCDN struct {
	*httptest.Server
	mu       sync.Mutex
	handlers map[string]http.HandlerFunc
	requests map[string]int
}

// NewDCDN starts a server without pages.
func NewDCDN(tb testing.TB) *DCDN {
	d := &DCDN{handlers: map[string]http.HandlerFunc{}, requests: map[string]int{}}
	d.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.mu.Lock()
		handler := d.handlers[r.URL.Path]
		d.requests[r.URL.Path]++
		d.mu.Unlock()
		if handler == nil {
			handler = http.NotFound
		}
		handler(w, r)
	}))
	tb.Cleanup(d.Close)
	return d
}

// Handle replaces a page's handler, and restarts its count of requests.
func (d *DCDN) Handle(path string, handler http.HandlerFunc) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.handlers[path], d.requests[path] = handler, 0
}

// Set replaces a page with JSON.
func (d *DCDN) Set(path, body string) {
	d.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, body)
	})
}

// Requests counts the requests for a page since it was last replaced.
func (d *DCDN) Requests(path string) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.requests[path]
}

// Advertisement writes a document of capabilities.
func Advertisement(capabilities ...string) string {
	return `{"capabilities": [` + strings.Join(capabilities, ",\n") + `]}`
}

// Capability writes one capability; its name is given without "FCI.".
func Capability(name, value string, footprints ...string) string {
	return fmt.Sprintf(`{"capability-type": "FCI.%s", "capability-value": %s, "footprints": [%s]}`, name, value, strings.Join(footprints, ","))
}

// Target writes an FCI.RedirectTarget for both modes.
func Target(host string, footprints ...string) string {
	return Capability("RedirectTarget", fmt.Sprintf(`{"dns-target": {"host": %q}, "http-target": {"host": %[1]q}}`, host), footprints...)
}

// Footprint writes a footprint object.
func Footprint(footprintType string, values ...string) string {
	list, _ := json.Marshal(values)
	return fmt.Sprintf(`{"footprint-type": %q, "footprint-value": %s}`, footprintType, list)
}
