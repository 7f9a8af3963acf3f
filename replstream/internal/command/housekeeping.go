package command

import (
	"context"
	"runtime"
	"time"

	"github.com/picket-ha/picket/replstream/internal/store"
)

const (
	housekeepingPeriod = 100 * time.Millisecond
	// choresPerTurn keeps each hold of the lock to a fraction of a millisecond.
	choresPerTurn = 256
)

// Run expires keys, evicts them and frees deleted values until ctx ends. It
// takes the lock itself.
func (e *Engine) Run(ctx context.Context) {
	ticker := time.NewTicker(housekeepingPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for e.keepHouse() && ctx.Err() == nil {
			runtime.Gosched()
		}
	}
}

// keepHouse takes one turn, and reports whether work remains.
func (e *Engine) keepHouse() (more bool) {
	e.Lock()
	defer e.Unlock()
	written := e.effects.written
	more = e.keyspace.Reclaim() || e.keyspace.Trim()
	if e.mayDelete() {
		more = e.activeExpiry && e.expireDue() || more
		more = e.evict() == stillEvicting || more
	}
	if e.effects.written != written {
		e.serveReady()
		e.endBatch(nil, true, false)
	}
	return more
}

// expireDue reports whether it left expired keys for the next turn.
func (e *Engine) expireDue() (more bool) {
	for number := range e.keyspace.Databases() {
		db := e.keyspace.DB(number)
		for done := 0; ; done++ {
			entry := db.Soonest()
			if !entry.Expired(e.clock.unixMs) {
				break
			}
			if done == choresPerTurn {
				more = true
				break
			}
			e.scratch = entry.Detach(e.scratch[:0])
			e.expire(number, &entry)
			e.flushEffects()
		}
	}
	return more
}

// expire leaves WATCH alone: EXEC sees for itself that a deadline has passed.
func (e *Engine) expire(db int, entry *store.Entry) {
	e.counters.ExpiredKeys++
	e.discard(db, entry, expiredEvent, "expired")
}

// discard deletes a key on the node's own initiative.
func (e *Engine) discard(db int, entry *store.Entry, class eventClass, event string) {
	key := entry.Key()
	entry.Delete()
	e.effects.add(db, "DEL", [][]byte{key})
	e.notify(db, class, event, key)
	e.announceChange(db, key, nil)
}
