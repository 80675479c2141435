package players

import (
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/manifest"
	"github.com/ucdn/ucdn/internal/steering"
	"github.com/ucdn/ucdn/router"
)

// An exchange is one request. Its methods write the answer and return the
// outcome, for the metrics.
type exchange struct {
	*Server
	*service
	w       http.ResponseWriter
	r       *http.Request
	table   *router.Table
	request router.Request // without the steering session
	selfURL string         // of the manifest, as the viewer knows it
}

// Serve answers a request that Handles accepted. req is what to route, which
// the service's stages may have made different from r.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, req *router.Request) {
	current := s.current.Load()
	x := exchange{Server: s, w: w, r: r, table: current.table, request: *req}
	w.Header().Set("Cache-Control", "no-store") // Each answer is for one viewer.
	index, ok := current.table.Service(req.Host)
	if !ok || current.services[index] == nil { // A reload came between Handles and Serve.
		x.redirect(x.route())
		return
	}
	x.service = current.services[index]
	s.requests.WithLabelValues(x.name, x.serve()).Inc()
}

func (x *exchange) serve() (outcome string) {
	uri, purpose, session, err := steering.Cut(x.r.URL.RequestURI())
	if err != nil {
		http.Error(x.w, err.Error(), http.StatusBadRequest)
		return "bad_request"
	}
	x.selfURL = x.selfOrigin() + uri
	x.request.URI, _, _, _ = steering.Cut(x.request.URI) // The same session, if the stages kept it.
	if purpose == steering.Poll {
		return x.poll(session)
	}
	m, err := x.origin.get(x.r.Context(), x.lifetime, x.request.Host, x.request.URI)
	switch {
	case x.r.Context().Err() != nil:
		return "abandoned"
	case errors.Is(err, errNotFound):
		http.NotFound(x.w, x.r)
		return "not_found"
	case err != nil && purpose == steering.Reload:
		// A redirect would end the steering, and players try a reload again.
		return x.unavailable()
	case err != nil:
		// A dCDN may well hold what the origin cannot give us.
		return x.redirect(x.route())
	case !m.HasLinks():
		body, _ := m.Rewrite("") // It cannot grow.
		x.write(m.Format.MediaType(), body)
		return "unchanged"
	case purpose == steering.Reload && x.steering != nil:
		return x.reload(m, session)
	}
	return x.delegate(m)
}

// selfOrigin returns the scheme, host and port that the viewer reached us by.
func (x *exchange) selfOrigin() string {
	origin := "http://" + x.request.Host
	if x.request.Secure {
		origin = "https://" + x.request.Host
	}
	if _, port, err := net.SplitHostPort(x.r.Host); err == nil {
		if _, err := strconv.ParseUint(port, 10, 16); err == nil {
			origin += ":" + port
		}
	}
	return origin
}

// A choice is where a new viewer goes.
type choice struct {
	router.Decision
	status   int    // of the redirect there
	location string // empty if nobody takes the viewer
}

// route counts one delegation.
func (x *exchange) route() choice {
	for {
		d := x.table.Route(&x.request)
		switch {
		case d.Recursive:
			if status, location, err := x.recurser.HTTP(x.r.Context(), d.DCDN, &x.request); err == nil {
				return choice{d, status, location}
			}
			x.request.Skip = append(x.request.Skip, d.DCDN)
		case d.Target == nil:
			return choice{Decision: d}
		default:
			return choice{d, http.StatusFound, string(d.AppendLocation(nil, &x.request))}
		}
	}
}

func (x *exchange) delegate(m *manifest.Manifest) (outcome string) {
	c := x.route()
	if c.location == "" || c.Recursive {
		return x.redirect(c)
	}
	var body []byte
	var err error
	if outcome = "rewritten"; x.steering != nil && m.Steerable() {
		outcome = "steered"
		body, err = x.steered(m, steering.Start(x.table, x.request, c.Decision))
	} else {
		body, err = m.Rewrite(steering.Prefix(c.Decision, x.request))
	}
	if err != nil {
		return x.redirect(c)
	}
	x.write(m.Format.MediaType(), body)
	return outcome
}

// reload serves a live MPD again to a viewer who has been counted.
func (x *exchange) reload(m *manifest.Manifest, session steering.Session) (outcome string) {
	session.Steer(x.table, x.request)
	body, err := x.steered(m, session)
	if err != nil {
		return x.unavailable()
	}
	x.write(m.Format.MediaType(), body)
	return "reloaded"
}

func (x *exchange) steered(m *manifest.Manifest, session steering.Session) ([]byte, error) {
	pathways := session.Declare(x.table, x.request)
	if len(pathways) == 0 {
		return nil, errors.New("the viewer has no pathway")
	}
	return m.Steer(manifest.Steering{
		Pathways:  pathways,
		ServerURL: session.AddTo(x.selfURL, steering.Poll),
		ReloadURL: session.AddTo(x.selfURL, steering.Reload),
	})
}

func (x *exchange) poll(session steering.Session) (outcome string) {
	if x.steering == nil {
		// Players stop asking, and keep their pathway.
		http.Error(x.w, "this service is no longer steered", http.StatusGone)
		return "gone"
	}
	before := session.Current
	answer := steering.Manifest{Version: 1, TTL: int(x.steering.TTL / time.Second), Priority: session.Steer(x.table, x.request)}
	answer.ReloadURI = session.AddTo(x.selfURL, steering.Poll)
	if session.Current != before {
		x.moves.WithLabelValues(x.name, session.Current).Inc()
	}
	mediaType := "application/vnd.apple.steering-list"
	if path, _, _ := strings.Cut(x.request.URI, "?"); hasExtension(path, ".mpd") {
		mediaType, answer.LegacyPriority = "application/json", answer.Priority
	}
	body, _ := json.Marshal(answer) // Strings and numbers always encode.
	x.write(mediaType, body)
	return "poll"
}

func (x *exchange) write(mediaType string, body []byte) {
	header := x.w.Header()
	header.Set("Content-Type", mediaType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("X-Content-Type-Options", "nosniff")
	if x.r.Method != http.MethodHead {
		_, _ = x.w.Write(body) // The viewer has left.
	}
}

func (x *exchange) redirect(c choice) (outcome string) {
	if c.location == "" {
		return x.unavailable()
	}
	x.w.Header().Set("Location", c.location)
	x.w.WriteHeader(c.status)
	return "redirected"
}

func (x *exchange) unavailable() (outcome string) {
	x.w.Header().Set("Retry-After", "5")
	http.Error(x.w, "nothing can serve this request now", http.StatusServiceUnavailable)
	return "unavailable"
}
