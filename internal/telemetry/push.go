package telemetry

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	maxPushSize = 1 << 20
	pushTimeout = 10 * time.Second
)

// pushReply tells the sender what became of each metric that a limit refers to.
type pushReply struct {
	Error    string            `json:"error,omitempty"`
	Accepted []string          `json:"accepted,omitempty"`
	Ignored  map[string]string `json:"ignored,omitempty"`
}

// PushHandler serves POST and PUT on /v1/telemetry/{dcdn}/{source}. It
// authenticates by itself, with the source's own token.
func (c *Collector) PushHandler() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/v1/telemetry/{dcdn}/{source...}", func(w http.ResponseWriter, r *http.Request) {
		status, reply := c.receive(w, r)
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(reply) // the sender has gone
	})
	return mux
}

func (c *Collector) receive(w http.ResponseWriter, r *http.Request) (int, pushReply) {
	if r.Method != http.MethodPost && r.Method != http.MethodPut {
		w.Header().Set("Allow", "POST, PUT")
		return http.StatusMethodNotAllowed, pushReply{Error: "use POST or PUT"}
	}
	// One answer for both faults, so that nobody learns the names of our partners.
	s := c.current()[sourceKey{r.PathValue("dcdn"), r.PathValue("source")}]
	if s == nil || s.settings.Push == nil || !presents(r, s.token) {
		w.Header().Set("WWW-Authenticate", "Bearer")
		return http.StatusUnauthorized, pushReply{Error: "no such push source, or a wrong bearer token"}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(pushTimeout)) // else the server's own limit holds
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPushSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return http.StatusRequestEntityTooLarge, pushReply{Error: "the body is larger than the limit of 1 MiB"}
	} else if err != nil {
		return http.StatusBadRequest, pushReply{Error: "the body is incomplete"}
	}
	return s.accept(body)
}

func presents(r *http.Request, token string) bool {
	scheme, presented, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(strings.TrimSpace(presented)))
	return subtle.ConstantTimeCompare(want[:], got[:]) == 1 && strings.EqualFold(scheme, "bearer")
}

func (s *source) accept(body []byte) (int, pushReply) {
	metrics := s.wanted()
	results, err := readJSON(body, s.settings.Push.JSONLayout, metrics)
	if err != nil {
		for _, metric := range metrics {
			s.deliver(metric, resultOf(err))
		}
		return http.StatusBadRequest, pushReply{Error: err.Error()}
	}
	reply := pushReply{Ignored: map[string]string{}}
	for _, metric := range metrics {
		r := results[metric]
		if r.kind == kindEmpty { // a push need not hold every metric
			reply.Ignored[metric] = r.Error()
		} else if whyNot := s.deliver(metric, r); whyNot != "" {
			reply.Ignored[metric] = whyNot
		} else {
			reply.Accepted = append(reply.Accepted, metric)
		}
	}
	if len(reply.Accepted) == 0 {
		reply.Error = "the body holds no usable reading of a metric that a limit refers to"
		return http.StatusUnprocessableEntity, reply
	}
	return http.StatusOK, reply
}
