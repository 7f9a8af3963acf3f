package relay

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/proxy/internal/frame"
)

const (
	// freeAttempts are made however long the request has waited: enough for two redirections.
	freeAttempts = 3
	// maxLosses stops a read that is itself why its connections close.
	maxLosses = 3

	unconfirmed = "the new primary has yet to confirm its role"
	// uncertain begins each error with which the proxy says that a request may have run.
	uncertain = "UNCERTAIN The "
)

func (s *session) refuse(r *request, why refusal) {
	if r.blocking && !r.noteInterruption(why) {
		s.endAt(r, why.cause)
	} else {
		r.state, r.refusal, s.unsettled = refused, why, true
		r.attempts++
	}
	s.advance()
}

// lose takes a request whose link ended before its reply.
func (s *session) lose(r *request, sent bool, cause string) {
	if s.inFlight--; s.closed {
		return
	}
	switch s.delayed = true; {
	case !sent:
		s.refuse(r, refusal{kind: kindUnsent, cause: cause})
		return
	case r.harmless && r.losses < maxLosses:
		r.losses++
		s.refuse(r, refusal{kind: kindLostRead, cause: cause})
		return
	}
	s.worker.proxy.metrics.failed.WithLabelValues(failedUncertain).Inc()
	s.worker.proxy.source.Doubt()
	if r.wait != nil {
		s.endAt(r, cause)
	} else {
		s.store(r, encodeError(uncertain+"request may or may not have run: the connection to the node was lost ("+cause+")"))
	}
	r.ran = true
	s.advance()
}

// settle decides on the refused requests, once none is in flight. It keeps
// the order of those with the same key: one is not repeated if a later write has
// run, and the reads behind one that is repeated are repeated too.
func (s *session) settle() {
	s.unsettled, s.next = false, 0
	s.recallUnheard()
	overtaken := map[uint64]bool{}
	for i := s.queue.size - 1; i >= 0; i-- {
		switch r := s.queue.at(i); {
		case r.state == answered && r.ran && !r.harmless:
			overtaken[r.key] = true
		case r.state != refused:
		case r.via != nil:
			s.fallBack(r)
		case overtaken[r.key]:
			s.giveUp(r, failedOvertaken, "a later request of the pipeline may have run ("+r.refusal.cause+")")
		case r.attempts >= freeAttempts && time.Since(r.since) >= s.worker.proxy.Hold:
			s.expire(r, "")
		}
	}

	p, repeated := s.worker.proxy, map[uint64]bool{}
	var pause time.Duration
	for i := range s.queue.size {
		switch r := s.queue.at(i); {
		case r.state == refused:
			r.state, repeated[r.key] = waiting, repeated[r.key] || !r.harmless
			p.metrics.repeated.WithLabelValues(r.refusal.kind).Inc()
			if r.refusal.kind != kindRedirected || r.attempts >= freeAttempts {
				pause = max(pause, min(firstRetry<<min(r.attempts-1, 16), longestRetry))
			} else if !r.refusal.asking || s.worker.routes.Find(r.refusal.target) < 0 {
				p.source.Doubt()
			}
		case r.state == answered && r.ran && r.harmless && repeated[r.key]:
			s.storedBytes -= len(r.reply)
			r.state, r.ran = waiting, false
		}
	}
	if pause > 0 {
		s.worker.hold(s, pause)
	}
}

// recallUnheard counts as refused each PUBLISH that a demoted node took after
// refusing a write, and gave to nobody. A replica passes no message on.
func (s *session) recallUnheard() {
	var demoted *refusal
	for i := range s.queue.size {
		r := s.queue.at(i)
		switch {
		case r.state == refused && r.refusal.byReplica && !s.worker.proxy.sharded:
			demoted = &r.refusal
		case demoted != nil && r.state == answered && r.ran && string(r.reply) == ":0\r\n" && isPublish(r.raw):
			s.storedBytes -= len(r.reply)
			r.state, r.ran, r.refusal = refused, false, *demoted
			r.attempts++
		}
	}
}

func isPublish(raw []byte) bool {
	args := frame.Items(raw)
	return len(args) == 3 && bytes.EqualFold(frame.Text(args[0]), []byte("publish"))
}

func (s *session) expire(r *request, problem string) {
	cause := cmp.Or(problem, r.refusal.cause, unconfirmed)
	if outage := s.worker.routes.Outage; outage != "" {
		cause = outage + "; " + cause
	}
	if r.wait != nil && r.wait.interrupted {
		s.endAt(r, cause)
		return
	}
	s.giveUp(r, failedExpired, fmt.Sprintf("no primary took it within %s (%s)", human.Duration(s.worker.proxy.Hold), cause))
}

func (s *session) giveUp(r *request, reason, because string) {
	s.worker.proxy.metrics.failed.WithLabelValues(reason).Inc()
	s.store(r, encodeError("TRYAGAIN The request had no effect: "+because))
}

// fallBack answers a request whose link cannot serve it.
func (s *session) fallBack(r *request) {
	if r.via.watcher == s {
		r.via.fail(errUnused) // so that the transaction fails too
	}
	s.store(r, []byte(r.fallback))
}
