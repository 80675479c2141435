package httpfront

import (
	"net/http"
	"time"

	"go.uber.org/zap"
)

const (
	// maxHead is the limit on a request line and its header fields together.
	maxHead = 32 << 10
	// headSlack is what net/http allows beyond MaxHeaderBytes in HTTP/1.
	headSlack = 4 << 10
)

// NewServer returns a server with limits on what a client may hold, for any
// listener.
func NewServer(handler http.Handler, log *zap.Logger) *http.Server {
	// These are failed handshakes and the like, which anyone can cause at will.
	errorLog, _ := zap.NewStdLogAt(log, zap.DebugLevel) // fails only for an unknown level
	return &http.Server{
		Handler:           handler,
		ErrorLog:          errorLog,
		MaxHeaderBytes:    maxHead - headSlack,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       75 * time.Second,
		HTTP2:             &http.HTTP2Config{MaxConcurrentStreams: 250, WriteByteTimeout: 30 * time.Second},
	}
}
