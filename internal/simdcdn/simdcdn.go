// Package simdcdn simulates a downstream CDN over real HTTP. It publishes an
// advertisement, runs an edge that takes viewers, and reports, a little late,
// the usage that those viewers cause.
package simdcdn

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"time"
)

// Paths of the partner-facing endpoints. Every other path belongs to the edge.
const (
	AdvertisementPath = "/fci"
	TelemetryPath     = "/usage"
)

// Source is the id of the one telemetry source that a CDN advertises.
const Source = "usage"

// Spec describes a simulated CDN.
type Spec struct {
	Name      string
	Countries []string // lower-case ISO 3166-1 codes
	Prefixes  []string // IPv4 CIDRs, covered as well as the countries
	Limits    []Limit

	Session     time.Duration // how long a viewer stays
	Bitrate     float64       // of one viewer, in bits per second
	Granularity time.Duration // the window that a reading averages; whole seconds
	Latency     time.Duration // the age of that window's end; whole seconds
}

// Limit is a capacity limit over the CDN's whole footprint.
type Limit struct {
	ID         string
	Type       string // "egress", "sessions" or "requests"
	Soft, Hard uint64
}

// CDN is a running simulation.
type CDN struct {
	spec    Spec
	address string
	server  *http.Server
	stopped chan struct{}
	viewers *audience
}

// Start runs the CDN on a free loopback port until Close.
func Start(spec Spec) (*CDN, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("simulated CDN %s: %w", spec.Name, err)
	}
	c := &CDN{
		spec:    spec,
		address: listener.Addr().String(),
		stopped: make(chan struct{}),
		viewers: &audience{session: spec.Session, window: spec.Granularity, latency: spec.Latency},
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET "+AdvertisementPath, c.serveAdvertisement)
	mux.HandleFunc("GET "+TelemetryPath, c.serveTelemetry)
	mux.HandleFunc("GET /", c.serveEdge)
	c.server = &http.Server{Handler: mux, ReadHeaderTimeout: 5 * time.Second}
	go func() {
		defer close(c.stopped)
		_ = c.server.Serve(listener) // ends with Close
	}()
	return c, nil
}

// Address is the host and port of the edge and of the partner-facing endpoints.
func (c *CDN) Address() string { return c.address }

// Close stops the CDN and drops its connections.
func (c *CDN) Close() {
	_ = c.server.Close()
	<-c.stopped
}

func (c *CDN) serveAdvertisement(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Cache-Control", "max-age=30")
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(c.advertisement())
}

func (c *CDN) serveTelemetry(w http.ResponseWriter, _ *http.Request) {
	sessions, requests := c.viewers.measure(time.Now())
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]float64{
		"egress":   sessions * c.spec.Bitrate,
		"sessions": sessions,
		"requests": requests,
	})
}

// serveEdge starts a session. The video itself is only counted, never sent.
func (c *CDN) serveEdge(w http.ResponseWriter, r *http.Request) {
	c.viewers.join(time.Now())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = fmt.Fprintf(w, "%s served %s\n", c.spec.Name, r.URL.EscapedPath())
}
