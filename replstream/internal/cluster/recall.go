package cluster

import (
	"strconv"
	"time"

	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

const (
	recallPoll = 5 * time.Millisecond
	// recallPatience is how long a recall lasts while no key comes.
	recallPatience = 5 * time.Second
	maxRecalls     = 16

	errRecalling = "TRYAGAIN Keys of this hash slot are still arriving from another shard"
)

// A recall holds the commands on a slot that this shard has while another may
// still hold keys of it. redis-cli --cluster fix causes that: it first gives a
// half-moved slot to one end, and then moves the keys. A client would otherwise
// find its key missing, and create a second one.
type recall struct{ done chan struct{} }

func (c *Cluster) startRecall(slot int, from string) {
	if c.recalls[slot] != nil || len(c.recalls) >= maxRecalls || c.view.Shard(from) == nil {
		return
	}
	r := &recall{make(chan struct{})}
	started := c.spawn(func() {
		complete := c.awaitEmpty(slot, from)
		c.locked(func() {
			delete(c.recalls, slot)
			if complete {
				c.settleSlot(slot)
			} else {
				c.Log.Warn("serving a slot although another shard may still hold keys of it; run redis-cli --cluster fix", "slot", slot, "shard", from)
			}
		})
		close(r.done)
	})
	if started {
		c.recalls[slot] = r
	}
}

// askedTooLate is the other end's part in a recall. A client may arrive with an
// ASK from before it began, and must not create a key that has gone back.
func (c *Cluster) askedTooLate(q command.Request) bool {
	at, recalled := c.recalled[q.Slot]
	return recalled && time.Since(at) < recallPatience && c.sources[q.Conn] == "" && c.missing(q) > 0
}

// settleSlot ends the doubts about a slot of which no other shard has keys.
func (c *Cluster) settleSlot(slot int) {
	var e layout.Entry
	for _, doubt := range c.ledger.Doubts(slot) {
		e.Settled = append(e.Settled, doubt.Key)
	}
	if _, moving := c.ledger.Move(slot); !moving && c.mayRecord() {
		c.commitAlone(e)
	}
}

// awaitEmpty reports whether a shard came to have no keys of a slot. Call it without the lock.
func (c *Cluster) awaitEmpty(slot int, shard string) bool {
	var peer *session
	defer func() { peer.close() }()
	for fewest, since := int64(-1), time.Now(); time.Since(since) < recallPatience; {
		var err error
		if peer == nil {
			peer, err = c.dialPrimary(shard)
		}
		var left int64
		if err == nil {
			left, err = peer.count(slot)
		}
		switch {
		case err != nil:
			peer.close()
			peer = nil
		case left == 0:
			return true
		case fewest < 0 || left < fewest:
			fewest, since = left, time.Now()
		}
		if !sleep(c.ctx, recallPoll) {
			break
		}
	}
	return false
}

func (c *Cluster) dialPrimary(shard string) (*session, error) {
	var addr string
	c.locked(func() {
		if s := c.view.Shard(shard); s != nil && s.Primary != nil {
			addr = s.Primary.Addr(c.dialsTLS())
		}
	})
	return c.dial(c.ctx, addr, recallPatience)
}

func (s *session) count(slot int) (int64, error) {
	reply, err := s.ask(kindCount, []byte(strconv.Itoa(slot)))
	return reply.Int, err
}
