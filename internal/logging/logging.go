// Package logging builds the router's zap loggers. Messages are constants and
// outside text goes into fields, which both formats escape.
package logging

import (
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// linesPerSecond is how often one message may be logged.
const linesPerSecond = 20

// New returns a logger that writes "text" or "json" lines to w.
func New(w io.Writer, format string, level zap.AtomicLevel) *zap.Logger {
	options := zap.NewProductionEncoderConfig()
	options.EncodeTime, options.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(options)
	if format == "json" {
		encoder = zapcore.NewJSONEncoder(options)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(w)), level))
}

// Limited returns a logger that drops a message's repeats past linesPerSecond.
func Limited(log *zap.Logger) *zap.Logger {
	return log.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Second, linesPerSecond, 0)
	}))
}
