package httpfront

import (
	"io"
	"net/http"

	"github.com/ucdn/ucdn/internal/answer"
	"github.com/ucdn/ucdn/router"
)

// maxSkippedBody is what net/http itself skips in HTTP/1.
const maxSkippedBody = 256 << 10

// Wrap returns a handler that redirects what is delegated and refuses what
// the metadata forbids. All else goes to next.
func (f *Front) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !f.answer(w, r, &answer.Exchange{CallerServes: true}) {
			next.ServeHTTP(w, r)
		}
	})
}

// serveHTTP is the redirector under net/http.
func (f *Front) serveHTTP(w http.ResponseWriter, r *http.Request) {
	var x answer.Exchange
	closing := f.draining.Load()
	if c, borrowed := r.Context().Value(borrowedKey{}).(*conn); borrowed {
		f.metrics.handovers.Inc()
		if c.requests++; c.requests == 1 {
			x.Resume(c.loan.decision)
		}
		closing = closing || c.requests >= maxKeptRequests
	}
	if closing {
		w.Header().Set("Connection", "close")
	}
	if r.ProtoMajor == 2 && r.ContentLength != 0 && r.ContentLength <= maxSkippedBody {
		// net/http resets a stream whose body is still coming, and curl then drops the reply.
		_, _ = io.CopyN(io.Discard, r.Body, maxSkippedBody+1) // the reply does not depend on it
	}
	f.answer(w, r, &x)
}

// answer reports whether it wrote a response.
func (f *Front) answer(w http.ResponseWriter, r *http.Request, x *answer.Exchange) (written bool) {
	defer func() {
		switch cause := recover(); cause {
		case nil:
		case http.ErrAbortHandler:
			panic(cause)
		default:
			f.pipeline.ReportPanic(cause)
			x.Fail()
			clear(w.Header())
			x.Send(w)
			written = true
		}
		f.metrics.requests.Add(x.Outcome)
	}()
	rules := f.pipeline.Rules()
	peer, _ := answer.ParseNode(r.RemoteAddr)
	viewer := rules.Proxies.Viewer(answer.Viewer{Addr: peer, Secure: r.TLS != nil}, answer.ForwardingOf(r.Header))
	x.Origin = r.Header.Get("Origin")
	x.Request = router.Request{
		Client: viewer.Addr, Secure: viewer.Secure, Mode: router.HTTP,
		Host: router.CleanHost(r.Host), Method: r.Method, URI: answer.RequestURI(r), Header: r.Header,
	}
	return rules.Serve(w, r, x)
}
