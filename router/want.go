package router

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ucdn/ucdn/metadata"
)

// want is what one kind of request asks of a dCDN, whoever the client is.
type want struct {
	mode                 Mode
	secure               bool
	namespace            string
	needs                []metadata.Need
	trafficTypes         []string
	transport, selection string
	// pathTransports are those that some path insists on. Only DNS has them.
	pathTransports []string
	media          []medium
	// unservable says why no dCDN at all can take the request.
	unservable string
}

// medium is a stream that takes a part of a dCDN's ingress.
type medium struct {
	identity string
	bitrate  uint64
}

// newWant gathers the needs of every given path, the first of which picks the transport.
func newWant(service *Service, mode Mode, secure bool, paths []*metadata.Effective) want {
	w := want{mode: mode, secure: secure, namespace: service.Namespace, needs: slices.Clone(service.Needs)}
	for i, path := range paths {
		if i == 0 {
			w.transport, w.selection = path.Transport, path.TransportSelection
		} else if path.TransportSelection == metadata.AttemptOrFailed {
			w.pathTransports = appendNew(w.pathTransports, path.Transport)
		}
		for _, need := range path.Needs {
			if !slices.ContainsFunc(w.needs, func(n metadata.Need) bool {
				return n.Capability == need.Capability && slices.Equal(n.AnyOf, need.AnyOf)
			}) {
				w.needs = append(w.needs, need)
			}
		}
		w.unservable = cmp.Or(w.unservable, path.Unservable)
		w.trafficTypes = appendNew(w.trafficTypes, path.TrafficTypes...)
		if path.MaxBitrate > 0 {
			w.media = appendNew(w.media, medium{service.Name + "/" + path.MediaService, path.MaxBitrate})
		}
	}
	return w
}

func (w *want) key() string { return fmt.Sprintf("%#v", *w) }

func appendNew[T comparable](list []T, values ...T) []T {
	for _, value := range values {
		if !slices.Contains(list, value) {
			list = append(list, value)
		}
	}
	return list
}
