package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/console"
	"github.com/ucdn/ucdn/internal/diag"
)

const maxDrain = 366 * 24 * time.Hour

// DrainResult answers a drain or its undoing.
type DrainResult struct {
	DCDN  string `json:"dcdn"`
	Drain *Drain `json:"drain"` // nil once undone
	// Warning says why the change, though made, will not survive a restart.
	Warning string `json:"warning,omitempty"`
}

func (r DrainResult) String() string {
	if r.Drain == nil {
		return r.DCDN + " is not drained"
	}
	return r.DCDN + " is " + r.Drain.String()
}

type errorBody struct {
	Error string `json:"error"`
}

// methods serves one path.
type methods map[string]http.HandlerFunc

// Handler serves the admin port.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	route := func(path string, does action, handlers methods) { mux.Handle(path, s.guard(does, handlers)) }
	route("/healthz", probing, methods{http.MethodGet: serveHealth})
	route("/readyz", probing, methods{http.MethodGet: s.serveReadiness})
	route("/metrics", reading, methods{http.MethodGet: s.metricsHandler().ServeHTTP})
	route("/v1/status", reading, methods{http.MethodGet: s.serveStatus})
	route("/v1/history", reading, methods{http.MethodGet: s.serveHistory})
	route("/v1/coverage", reading, methods{http.MethodGet: s.serveCoverage})
	route("/v1/explain", reading, methods{http.MethodGet: s.serveExplanation})
	route("/v1/drains/{dcdn}", changing, methods{http.MethodPut: s.serveDrain, http.MethodDelete: s.serveDrain})
	if s.wiring.Demo != nil {
		route("/v1/demo/flash-crowd", changing, methods{http.MethodPost: s.serveFlashCrowd})
	}
	if s.wiring.Telemetry != nil {
		mux.Handle("/v1/telemetry/{dcdn}/{source}", s.wiring.Telemetry)
	}
	// The console's files hold no data, and are the page on which the token is entered.
	mux.Handle("GET /{$}", console.Handler())
	mux.Handle("GET /static/", console.Handler())
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeError(w, http.StatusNotFound, errors.New("no such path"))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cross-Origin-Resource-Policy", "same-origin")
		mux.ServeHTTP(w, r)
	})
}

func (s *Server) guard(does action, handlers methods) http.Handler {
	allowed := strings.Join(slices.Sorted(maps.Keys(handlers)), ", ")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		current := s.current.Load()
		if current == nil {
			writeError(w, http.StatusServiceUnavailable, errors.New("the router is starting"))
			return
		}
		if status, err := current.access.refusal(r, does); err != nil {
			if status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", `Bearer realm="ucdn"`)
			}
			writeError(w, status, err)
			return
		}
		handler := handlers[r.Method]
		if r.Method == http.MethodHead {
			handler = handlers[http.MethodGet]
		}
		if handler == nil {
			w.Header().Set("Allow", allowed)
			writeError(w, http.StatusMethodNotAllowed, fmt.Errorf("this path takes %s", allowed))
			return
		}
		handler(w, r)
	})
}

func serveHealth(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if !s.wiring.Ready() {
		http.Error(w, "not ready", http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready")
}

func (s *Server) serveStatus(w http.ResponseWriter, _ *http.Request) { writeJSON(w, s.status()) }

func (s *Server) serveCoverage(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, s.current.Load().coverage())
}

func (s *Server) serveHistory(w http.ResponseWriter, r *http.Request) {
	since, err := strconv.ParseInt(cmp.Or(r.URL.Query().Get("since"), "0"), 10, 64)
	if err != nil {
		writeError(w, http.StatusBadRequest, errors.New("since: expected a time in Unix milliseconds"))
		return
	}
	writeJSON(w, s.history.since(since))
}

func (s *Server) serveExplanation(w http.ResponseWriter, r *http.Request) {
	request, err := answer.ParseQuery(r.URL.Query())
	if err != nil {
		writeError(w, http.StatusBadRequest, err)
		return
	}
	writeJSON(w, s.wiring.Explain(r.Context(), request))
}

func (s *Server) serveDrain(w http.ResponseWriter, r *http.Request) {
	name, err := s.current.Load().dcdnNamed(r.PathValue("dcdn"))
	if err != nil {
		writeError(w, http.StatusNotFound, err)
		return
	}
	length, err := drainLength(r)
	if err != nil {
		writeError(w, http.StatusBadRequest, err)
		return
	}
	drained := r.Method == http.MethodPut
	err = s.drains.set(name, drained, length, r.RemoteAddr)
	result := DrainResult{DCDN: name, Drain: s.drains.of(name)}
	if err != nil {
		result.Warning = "this will not survive a restart: " + err.Error()
	} else if drained && s.env.Store == nil {
		result.Warning = "this will not survive a restart: the router has no state-dir"
	}
	writeJSON(w, result)
}

// drainLength is strict, because a length that went unread would drain for ever.
func drainLength(r *http.Request) (time.Duration, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err == nil && len(query) == 0 && r.ContentLength == 0 {
		return 0, nil
	}
	length, _ := time.ParseDuration(query.Get("for"))
	if err != nil || len(query) > 1 || length <= 0 || length > maxDrain {
		return 0, errors.New("a drain takes no body and one parameter, such as ?for=30m, of up to a year")
	}
	return length, nil
}

func (v *view) dcdnNamed(name string) (string, error) {
	var names []string
	for _, dcdn := range v.Config.DCDNs {
		if strings.EqualFold(dcdn.Name, name) {
			return dcdn.Name, nil
		}
		names = append(names, dcdn.Name)
	}
	name = clip(name)
	return "", fmt.Errorf("no dCDN is named %q%s", name, diag.Suggest(name, names))
}

func (s *Server) serveFlashCrowd(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, map[string]time.Time{"ends": s.wiring.Demo.FlashCrowd()})
}

func writeJSON[T any](w http.ResponseWriter, body T) {
	data, err := json.Marshal(body)
	if err != nil {
		writeError(w, http.StatusInternalServerError, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(data, '\n'))
}

func writeError(w http.ResponseWriter, status int, err error) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(errorBody{err.Error()})
}
