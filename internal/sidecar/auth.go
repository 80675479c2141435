package sidecar

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/router"
)

// forwardAuth decides about the request that a proxy describes. It ignores its
// own query, into which some proxies copy the viewer's.
func (s *Server) forwardAuth(w http.ResponseWriter, r *http.Request, write func(http.ResponseWriter, *answer.Exchange, *answer.Verdict)) {
	rules := s.pipeline.Rules()
	request, err := originalRequest(r, &rules.Proxies)
	if err != nil {
		s.reject(w, http.StatusBadRequest, err)
		return
	}
	x := answer.Exchange{Request: request, CallerServes: true}
	verdict := s.decide(r.Context(), rules, &x)
	write(w, &x, &verdict)
}

// proxyServes is false for an unknown host, or a viewer could get around the
// ACLs by naming one to the proxy's default site.
func proxyServes(x *answer.Exchange) bool {
	return x.Outcome == answer.Fallback || x.Outcome == answer.Unavailable
}

// writeVerdict keeps to the statuses that nginx's auth_request understands.
func writeVerdict(w http.ResponseWriter, x *answer.Exchange, verdict *answer.Verdict) {
	x.CopyFields(w.Header())
	w.Header().Del("Content-Type")
	describe(w.Header(), verdict)
	switch {
	case x.Outcome == answer.Delegated || proxyServes(x):
		w.WriteHeader(http.StatusOK)
	case x.Outcome == answer.Failed:
		w.WriteHeader(http.StatusInternalServerError)
	default:
		w.WriteHeader(http.StatusForbidden)
	}
}

// writeRelay gives what the viewer is to get, unless the proxy is to serve.
func writeRelay(w http.ResponseWriter, x *answer.Exchange, verdict *answer.Verdict) {
	if proxyServes(x) {
		writeVerdict(w, x, verdict)
	} else {
		x.Send(w)
	}
}

func describe(header http.Header, verdict *answer.Verdict) {
	header.Set("Cache-Control", cmp.Or(header.Get("Cache-Control"), "no-store"))
	for name, value := range map[string]string{
		"Ucdn-Outcome":  verdict.Outcome,
		"Ucdn-Status":   strconv.Itoa(verdict.Status),
		"Ucdn-Dcdn":     verdict.DCDN,
		"Ucdn-Host":     verdict.Host,
		"Ucdn-Location": verdict.Location,
		"Ucdn-Reason":   verdict.Reason,
	} {
		if value != "" {
			header.Set(name, value)
		}
	}
}

// originalRequest reads the headers of each family of proxies. A proxy passes
// on those that it does not set itself, so a viewer may have written some:
// they must agree.
func originalRequest(r *http.Request, proxies *answer.Proxies) (router.Request, error) {
	viewer := proxies.Stated(answer.ForwardingOf(r.Header))
	if !viewer.Addr.IsValid() {
		return router.Request{}, errors.New("X-Forwarded-For or Forwarded must give the client's address")
	}
	var hosts, uris []string
	for _, host := range r.Header["X-Forwarded-Host"] {
		hosts = append(hosts, router.CleanHost(strings.TrimSpace(host[strings.LastIndexByte(host, ',')+1:])))
	}
	for _, url := range r.Header["X-Original-Url"] {
		secure, host, uri, err := answer.SplitURL(url)
		if err != nil || strings.Contains(url, "#") {
			return router.Request{}, errors.New("X-Original-URL is not an absolute URL without a fragment")
		}
		if r.Header.Get("X-Forwarded-Proto") != "" && secure != viewer.Secure {
			return router.Request{}, errors.New("the headers disagree about the original scheme")
		}
		viewer.Secure, hosts, uris = secure, append(hosts, host), append(uris, uri)
	}
	host, hostErr := agreed("host", hosts)
	uri, uriErr := agreed("URI", uris, r.Header["X-Forwarded-Uri"], r.Header["X-Original-Uri"])
	method, methodErr := agreed("method", r.Header["X-Forwarded-Method"], r.Header["X-Original-Method"])
	method = cmp.Or(method, r.Method)
	switch err := cmp.Or(hostErr, uriErr, methodErr); {
	case err != nil:
		return router.Request{}, err
	case uri == "":
		return router.Request{}, errors.New("X-Forwarded-Uri, X-Original-URI or X-Original-URL must give the original request")
	case !httpguts.ValidHeaderFieldName(method):
		return router.Request{}, errors.New("the original method is not an HTTP method")
	}
	return router.Request{
		Client: viewer.Addr, Secure: viewer.Secure, Mode: router.HTTP,
		Host: cmp.Or(host, router.CleanHost(r.Host)), Method: method, URI: uri, Header: r.Header,
	}, nil
}

// agreed returns the one value that all the lists hold, or "" if they are empty.
func agreed(what string, lists ...[]string) (string, error) {
	values := slices.Compact(slices.Concat(lists...))
	if len(values) > 1 {
		return "", fmt.Errorf("the headers disagree about the original %s", what)
	}
	return cmp.Or(values...), nil
}
