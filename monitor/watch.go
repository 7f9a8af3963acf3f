package monitor

import (
	"time"

	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/protocol"
)

const (
	gridSteps     = 4 // in a period
	longestPeriod = time.Second
	firstRedial   = 10 * time.Millisecond
	longestRedial = 200 * time.Millisecond
)

// Config says how much silence means down.
type Config struct {
	// DownAfter counts from the first unanswered PING. Shorter fails over
	// sooner, and mistakes more stalls for deaths.
	DownAfter time.Duration
	// RefusedDownAfter counts from the first refused connection, which shows
	// that no process listens. Zero turns it off.
	RefusedDownAfter time.Duration
	// MaxPeriod caps the time between PINGs. Zero means one second.
	MaxPeriod time.Duration
	// MinRedial is the least time between redials after the first, up to the
	// time between PINGs. It spares a caller that has lost many nodes at once.
	MinRedial time.Duration
	// Relaxed sends one PING per DownAfter, not five, for a node whose death
	// needs no haste.
	Relaxed bool
}

// Period is the time between PINGs to a node that answers.
func (c Config) Period() time.Duration {
	limit := longestPeriod
	if c.MaxPeriod > 0 {
		limit = c.MaxPeriod
	}
	period := c.DownAfter
	if !c.Relaxed {
		period /= protocol.PingsPerDownAfter
	}
	return max(min(period, limit), time.Millisecond)
}

// Result is how a PING ended.
type Result int

// The results of a PING.
const (
	Valid   Result = iota // PONG, LOADING or MASTERDOWN
	Invalid               // any other reply: the node runs but is of no use
	Lost                  // no reply: the connection broke or timed out
	Refused               // no reply: nothing listens
)

// Ready is what the caller must do after a Tick.
type Ready struct {
	Ping bool
	// Wake is when to call Tick again; zero if only Observe can change anything.
	Wake time.Time
}

// Watch follows one node. The zero value is ready, and pings at once.
type Watch struct {
	inFlight     bool
	lastPing     time.Time
	hurried      bool
	failures     int
	silentSince  time.Time
	refusedSince time.Time
	downSince    time.Time
}

// Tick moves the watch to now.
func (w *Watch) Tick(now time.Time, cfg Config) (out Ready) {
	if !w.inFlight && (w.hurried || !now.Before(w.nextPing(cfg))) {
		out.Ping, w.inFlight, w.hurried, w.lastPing = true, true, false, now
		if w.silentSince.IsZero() {
			w.silentSince = now
		}
	}
	if !w.inFlight {
		out.Wake = w.nextPing(cfg)
	}
	invariant.Check(!w.Down() || !w.silentSince.IsZero(), "a node is down only while a PING is unanswered")
	if w.silentSince.IsZero() || w.Down() {
		return out
	}
	switch deadline := w.deadline(cfg); {
	case !now.Before(deadline):
		w.downSince = now
	case out.Wake.IsZero() || deadline.Before(out.Wake):
		out.Wake = deadline
	}
	return out
}

func (w *Watch) deadline(cfg Config) time.Time {
	deadline := w.silentSince.Add(cfg.DownAfter)
	if cfg.RefusedDownAfter > 0 && !w.refusedSince.IsZero() {
		if sooner := w.refusedSince.Add(cfg.RefusedDownAfter); sooner.Before(deadline) {
			return sooner
		}
	}
	return deadline
}

// Observe records how the PING in flight ended.
func (w *Watch) Observe(now time.Time, result Result) {
	w.inFlight = false
	if result != Refused {
		w.refusedSince = time.Time{}
	} else if w.refusedSince.IsZero() {
		w.refusedSince = now
	}
	if result == Valid {
		w.silentSince, w.downSince = time.Time{}, time.Time{}
	}
	if replied := result == Valid || result == Invalid; replied {
		w.failures = 0
	} else {
		w.failures++
	}
}

func (w *Watch) nextPing(cfg Config) time.Time {
	switch w.failures {
	case 0:
		// On a grid, the PINGs of many watches share one wake-up of the process.
		next := w.lastPing.Add(cfg.Period())
		return next.Add(-time.Duration(next.UnixNano()) % (cfg.Period() / gridSteps))
	case 1:
		// The first redial is immediate: a failover elsewhere disconnects us too.
		return w.lastPing
	}
	backoff := min(firstRedial<<min((w.failures-1)/2, 8), longestRedial)
	return w.lastPing.Add(min(max(backoff, cfg.MinRedial), cfg.Period()))
}

// Hurry makes the next Tick send a PING, unless one is in flight or the node is
// already being redialled. Call it when another connection to the node breaks.
func (w *Watch) Hurry() {
	w.hurried = w.failures == 0 && !w.inFlight
}

// Excuse discounts a pause of the caller's own process, during which a reply
// could not have been read. The node gets at least one more period to answer.
func (w *Watch) Excuse(now time.Time, cfg Config, pause time.Duration) {
	w.refusedSince = time.Time{}
	if w.silentSince.IsZero() || w.Down() {
		return
	}
	w.silentSince = w.silentSince.Add(pause)
	if earliest := now.Add(cfg.Period() - cfg.DownAfter); w.silentSince.Before(earliest) {
		w.silentSince = earliest
	}
	if w.silentSince.After(now) {
		w.silentSince = now
	}
}

// Restart forgets the silence so far: the node has down-after from now to answer.
func (w *Watch) Restart(now time.Time) {
	w.downSince, w.refusedSince = time.Time{}, time.Time{}
	if !w.silentSince.IsZero() {
		w.silentSince = now
	}
}

// Down reports whether the node is subjectively down.
func (w *Watch) Down() bool { return !w.downSince.IsZero() }

// SilentSince is when the oldest unanswered PING left; zero if there is none.
func (w *Watch) SilentSince() time.Time { return w.silentSince }
