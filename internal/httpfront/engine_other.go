//go:build !linux

package httpfront

import "net"

// engine has no fast path here: net/http serves every connection.
type engine struct{}

func (*engine) serve(*Front, net.Listener) bool { return false }

func (*engine) wake() {}
