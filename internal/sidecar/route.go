package sidecar

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/router"
)

const (
	maxBatchBytes    = 4 << 20
	maxBatchRequests = 1000
	// maxBatchWait bounds the sum of a batch's waits for recursive dCDNs. Once
	// it is up they fail at once, and the next candidate is tried.
	maxBatchWait = 10 * time.Second
)

// result is a decision, an error, or a decision that leads nowhere and so is both.
type result struct {
	*answer.Verdict
	Error string `json:"error,omitempty"`
}

type batch struct {
	DryRun   bool
	Requests []answer.Question
}

type batchResults struct {
	Results []result `json:"results"`
}

func (s *Server) routeOne(w http.ResponseWriter, r *http.Request) {
	query, dryRun, err := readQuery(r)
	var request router.Request
	if err == nil {
		request, err = answer.ParseQuery(query)
	}
	if err != nil {
		s.reject(w, http.StatusBadRequest, err)
		return
	}
	request.DryRun = dryRun
	status, body := s.route(r.Context(), s.pipeline.Rules(), request)
	writeJSON(w, status, body)
}

func (s *Server) route(ctx context.Context, rules *answer.Rules, request router.Request) (int, result) {
	x := answer.Exchange{Request: request}
	verdict := s.decide(ctx, rules, &x)
	if status, failed := errorStatuses[x.Outcome]; failed {
		return status, result{&verdict, verdict.Reason}
	}
	return http.StatusOK, result{Verdict: &verdict}
}

var errorStatuses = map[answer.Outcome]int{
	answer.Invalid:     http.StatusBadRequest,
	answer.Denied:      http.StatusForbidden,
	answer.UnknownHost: http.StatusNotFound,
	answer.Failed:      http.StatusInternalServerError,
	answer.Unavailable: http.StatusServiceUnavailable,
}

// readQuery returns the parameters, less dry-run.
func readQuery(r *http.Request) (query url.Values, dryRun bool, err error) {
	if query, err = url.ParseQuery(r.URL.RawQuery); err != nil {
		return nil, false, fmt.Errorf("%w; percent-encode each parameter", err)
	}
	if query.Has("dry-run") {
		if dryRun, err = strconv.ParseBool(strings.ToLower(cmp.Or(query.Get("dry-run"), "true"))); err != nil {
			return nil, false, errors.New("dry-run is neither true nor false")
		}
		query.Del("dry-run")
	}
	return query, dryRun, nil
}

// routeBatch decides all by one table. A bad entry costs only its own result.
func (s *Server) routeBatch(w http.ResponseWriter, r *http.Request) {
	asked, err := readBatch(w, r)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || len(asked.Requests) > maxBatchRequests {
		s.reject(w, http.StatusRequestEntityTooLarge,
			fmt.Errorf("a batch holds at most %d requests and %d MiB", maxBatchRequests, maxBatchBytes>>20))
		return
	}
	if err != nil {
		s.reject(w, http.StatusBadRequest, err)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), maxBatchWait)
	defer cancel()
	rules, results := s.pipeline.Rules(), make([]result, len(asked.Requests))
	for i, question := range asked.Requests {
		request, err := question.Request()
		if err != nil {
			s.requests.Add(answer.Invalid)
			results[i].Error = err.Error()
			continue
		}
		request.DryRun = asked.DryRun
		_, results[i] = s.route(ctx, rules, request)
	}
	writeJSON(w, http.StatusOK, batchResults{results})
}

func readBatch(w http.ResponseWriter, r *http.Request) (asked batch, err error) {
	query, dryRun, err := readQuery(r)
	if err != nil {
		return asked, err
	}
	if len(query) > 0 {
		return asked, errors.New("a batch takes no parameter but dry-run")
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBatchBytes))
	if err != nil {
		return asked, err
	}
	asked, err = decodeBatch(body)
	asked.DryRun = asked.DryRun || dryRun
	return asked, err
}

// decodeBatch stops one request past the limit, so a huge list of small entries costs little.
func decodeBatch(body []byte) (asked batch, err error) {
	var report diag.Report
	root, ok := jsondoc.Parse("body", body, &report)
	if !ok || !root.Object() {
		return asked, report.Err()
	}
	root.Unknown("dry-run", "requests")
	asked.DryRun = root.Get("dry-run").Bool(false)
	for entry := range root.Require("requests").Items() {
		if len(asked.Requests) > maxBatchRequests || !entry.Object() {
			break
		}
		entry.Unknown("client", "url", "mode", "method", "headers")
		asked.Requests = append(asked.Requests, answer.Question{
			Client: entry.Get("client").Text(), URL: entry.Get("url").Text(), Mode: entry.Get("mode").Text(),
			Method: entry.Get("method").Text(), Headers: entry.Get("headers").Texts(),
		})
	}
	// A misspelt dry-run must not count as delegations, so a warning is a fault here.
	for _, warning := range report.Warnings() {
		report.Errorf("%s", warning)
	}
	return asked, report.Err()
}
