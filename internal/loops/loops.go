// Package loops runs a goroutine for each of a set of things that reloads replace.
package loops

import (
	"context"
	"iter"
	"sync"
)

// A Set is safe for concurrent use. The zero value is empty.
type Set[T comparable] struct {
	running sync.WaitGroup

	mu      sync.Mutex
	members map[T]context.CancelFunc   // nil until the member's loop starts
	start   func(T) context.CancelFunc // nil outside Run
}

// Replace starts the loops of new members, leaves those of old ones running, and
// cancels the rest. It does not wait for them to end.
func (s *Set[T]) Replace(members iter.Seq[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.members
	s.members = map[T]context.CancelFunc{}
	for member := range members {
		s.members[member] = before[member]
	}
	for member, cancel := range before {
		if _, stays := s.members[member]; !stays && cancel != nil {
			cancel()
		}
	}
	s.startNew()
}

func (s *Set[T]) startNew() {
	for member, cancel := range s.members {
		if cancel == nil && s.start != nil {
			s.members[member] = s.start(member)
		}
	}
}

// Run calls loop for each member, present and future, until ctx ends. It
// returns once every loop has.
func (s *Set[T]) Run(ctx context.Context, loop func(context.Context, T)) {
	s.setStart(func(member T) context.CancelFunc {
		own, cancel := context.WithCancel(ctx)
		s.running.Go(func() { loop(own, member) })
		return cancel
	})
	<-ctx.Done()
	s.setStart(nil)
	s.running.Wait()
}

func (s *Set[T]) setStart(start func(T) context.CancelFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.start = start
	s.startNew()
}
