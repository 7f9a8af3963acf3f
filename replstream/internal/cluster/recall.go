package cluster

import (
	"context"
	"fmt"
	"time"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// A shard recalls a slot that it owns while another may still hold keys of it.
// redis-cli --cluster fix causes that: it first gives a half-moved slot to one
// end, and then moves the keys. A client would meanwhile find its key missing or
// stale, so the slot is not served. The ledger holds the recall, and whichever
// node leads asks the other shard until that has no keys left.

const (
	recallPoll, stalledPoll = 5 * time.Millisecond, 200 * time.Millisecond
	// recallPatience is how long commands are held while no key comes. Then they are refused.
	recallPatience = 5 * time.Second
	maxPolling     = 16
)

// A recall is a primary's work on one of the ledger's.
type recall struct {
	from   string
	done   chan struct{}      // nil once commands are no longer held
	cancel context.CancelFunc // nil unless it is polling
}

func (r *recall) release() {
	if r.done != nil {
		close(r.done)
		r.done = nil
	}
}

func (c *Cluster) recallVerdict(of slots.Move) command.Verdict {
	verdict := command.Verdict{Refusal: fmt.Sprintf("TRYAGAIN Shard %s may still hold keys of hash slot %d; "+
		"run redis-cli --cluster fix, or CLUSTER SETSLOT %[2]d SERVE to go on without them", of.Shard, of.Slot)}
	if r := c.recalls[of.Slot]; r != nil {
		verdict.Wait = r.done
	}
	return verdict
}

// pursueRecalls brings the work in line with the ledger and the node's role.
func (c *Cluster) pursueRecalls() {
	polling := 0
	for slot, r := range c.recalls {
		if of, _ := c.ledger.Recall(slot); of.Shard != r.from || !c.leads() {
			if r.release(); r.cancel != nil {
				r.cancel()
			}
			delete(c.recalls, slot)
		} else if r.cancel != nil {
			polling++
		}
	}
	if !c.started || !c.leads() {
		return
	}
	for _, of := range c.ledger.Recalls() {
		if c.recalls[of.Slot] == nil {
			c.recalls[of.Slot] = &recall{from: of.Shard, done: make(chan struct{})}
		}
	}
	for slot, r := range c.recalls { // in no order, so that each has its turn
		if r.cancel == nil && polling < maxPolling {
			polling++
			c.poll(slot, r)
		}
	}
}

func (c *Cluster) poll(slot int, r *recall) {
	ctx, cancel := context.WithCancel(c.ctx)
	period := recallPoll
	if r.cancel = cancel; r.done == nil {
		period = stalledPoll
	}
	c.spawn(func() {
		defer cancel()
		empty := c.awaitEmpty(ctx, slot, r.from, period)
		c.locked(func() {
			switch r.cancel = nil; {
			case c.recalls[slot] != r:
			case empty && c.mayRecord():
				c.commitAlone(c.endOfRecall(slot))
			case !empty && r.done != nil:
				c.Log.Warn("refusing a slot's commands while another shard may hold keys of it; run redis-cli --cluster fix", "slot", slot, "shard", r.from)
				r.release()
			}
		})
	})
}

// endOfRecall also ends the doubts, since no other copy of any key is left.
func (c *Cluster) endOfRecall(slot int) layout.Entry {
	e := layout.Entry{EndRecall: []int{slot}}
	for _, doubt := range c.ledger.Doubts(slot) {
		e.Settled = append(e.Settled, doubt.Key)
	}
	return e
}

// askedTooLate is the other end's part in a recall. A client may arrive with an
// ASK from before it began, and must not create a key that has gone back.
func (c *Cluster) askedTooLate(q command.Request) bool {
	at, recalled := c.recalled[q.Slot]
	return recalled && time.Since(at) < recallPatience && c.sources[q.Conn] == "" && c.missing(q) > 0
}

// awaitEmpty reports whether a shard came to have no keys of a slot. Call it without the lock.
func (c *Cluster) awaitEmpty(ctx context.Context, slot int, shard string, period time.Duration) bool {
	var peer *bus.Conn
	defer func() { peer.Close() }()
	for fewest, since := int64(-1), time.Now(); time.Since(since) < recallPatience; {
		var err error
		if peer == nil {
			peer, err = c.dialPrimary(ctx, shard)
		}
		var left int64
		if err == nil {
			left, err = peer.CountKeys(slot)
		}
		switch {
		case err != nil:
			peer.Close()
			peer = nil
		case left == 0:
			return true
		case fewest < 0 || left < fewest:
			fewest, since = left, time.Now()
		}
		if !sleep(ctx, period) {
			break
		}
	}
	return false
}

func (c *Cluster) dialPrimary(ctx context.Context, shard string) (*bus.Conn, error) {
	var addr string
	c.locked(func() {
		if s := c.view.Shard(shard); s != nil && s.Primary != nil {
			addr = s.Primary.Addr(c.dialsTLS())
		}
	})
	return c.bus.Dial(ctx, addr, recallPatience)
}
