// Package inproc helps to run a whole fleet inside one process, as the demo and
// pickettest do. It runs the roles that they make, and tells when a group is ready.
package inproc

import (
	"context"
	"fmt"
	"net"
	"time"
)

// Service is what the roles have in common.
type Service interface {
	Addr() net.Addr
	Run(context.Context) error
}

// Run is one life of a Service.
type Run struct {
	cancel func()
	done   chan struct{}
	err    error
}

// Start runs s in the background.
func Start(s Service) *Run {
	ctx, cancel := context.WithCancel(context.Background())
	r := &Run{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(r.done)
		r.err = s.Run(ctx)
	}()
	return r
}

// Cancel asks the service to stop, and does not wait.
func (r *Run) Cancel() { r.cancel() }

// Stop ends the service, and returns its error.
func (r *Run) Stop() error {
	r.cancel()
	<-r.done
	return r.err
}

// Ended reports whether the service has stopped, for whatever reason.
func (r *Run) Ended() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

// Patience bounds each wait. It is only ever reached on a machine in trouble.
const Patience = time.Minute

// Await polls until check passes. If it never does, the error holds its last reason.
func Await(ctx context.Context, what string, check func(context.Context) error) error {
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; ; pause = min(2*pause, 20*time.Millisecond) {
		err := check(ctx)
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return ctx.Err()
		case time.Now().After(deadline):
			return fmt.Errorf("gave up waiting for %s: %w", what, err)
		}
		time.Sleep(pause)
	}
}
