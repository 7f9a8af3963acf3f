package cluster

import (
	"errors"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file keeps the ledger in step with the keys, for [command.Cluster].

// Apply takes an entry of the primary's stream or of the append-only file.
func (c *Cluster) Apply(entry []byte) error {
	e, err := layout.ParseEntry(entry)
	if err == nil && e.Shard == c.own.ID {
		c.apply(e)
	}
	return err
}

// Describe returns the shard's record for a snapshot.
func (c *Cluster) Describe() string {
	e := c.ledger.Whole()
	e.Shard, e.Claims = c.own.ID, c.layout.Whole().Claims
	return string(e.Encode())
}

// Parse reads a snapshot's record. That of another shard is ignored: a backup
// brings its keys, and not a cluster that may be long gone.
func (c *Cluster) Parse(description string) (install func(), err error) {
	var e layout.Entry
	if description != "" {
		e, err = layout.ParseEntry([]byte(description))
	}
	return func() {
		if c.foreignData = e.Shard != c.own.ID; !c.foreignData {
			c.ledger = layout.Ledger{}
			c.apply(e)
		}
	}, err
}

// Doubt says what an unfinished MIGRATE has left of a key.
func (c *Cluster) Doubt(key []byte) command.Doubt {
	switch doubt, inDoubt := c.ledger.Doubt(slots.Of(key), key); {
	case !inDoubt:
		return command.NoDoubt
	case doubt.Served:
		return command.TrueCopyHere
	}
	return command.TrueCopyThere
}

// Sending records that keys of one slot may come to have a second copy.
func (c *Cluster) Sending(keys [][]byte) {
	slot := slots.Of(keys[0])
	served := c.view.Owner(slot) == c.own
	if _, moving := c.ledger.Move(slot); served && !moving {
		return // they are leaving the cluster
	}
	var e layout.Entry
	for _, key := range keys {
		// One that is in doubt already is recorded again, for the wait that follows a write.
		before, _ := c.ledger.Doubt(slot, key)
		e.Doubts = append(e.Doubts, layout.Doubt{Key: key, Served: served || before.Served})
	}
	c.commit(e)
}

// Settle records that keys have one copy again.
func (c *Cluster) Settle(keys [][]byte) {
	var e layout.Entry
	for _, key := range keys {
		if c.Doubt(key) != command.NoDoubt {
			e.Settled = append(e.Settled, key)
		}
	}
	c.commit(e)
}

// Outdates reports whether this node has served a key since it sent a copy.
func (c *Cluster) Outdates(key []byte) bool {
	return c.Doubt(key) == command.TrueCopyHere && c.view.Owner(slots.Of(key)) == c.own
}

// Greeting lets a target drop this node's keys if it is replaced.
func (c *Cluster) Greeting() []string {
	return []string{"PICKET", "GOSSIP", bus.KindSource, c.layout.Self().ID}
}

// admitSource notes that a connection brings keys from a node.
func (c *Cluster) admitSource(conn *server.Conn, id string) error {
	if c.replaced(id) {
		return errors.New("STALE the source is not its shard's primary")
	}
	c.sources[conn] = id
	c.dropStaleSources()
	return nil
}

func (c *Cluster) replaced(id string) bool {
	card := c.layout.Card(id)
	return card != nil && c.view.Shard(card.Shard).Primary != card || c.layout.Forgot(id)
}

// dropStaleSources keeps a primary that was suspended in the middle of a MIGRATE
// from delivering, when it wakes, keys that its successor has since dealt with.
func (c *Cluster) dropStaleSources() {
	for conn, id := range c.sources {
		if c.replaced(id) {
			conn.Kill()
		}
		select {
		case <-conn.Done():
			delete(c.sources, conn)
		default:
		}
	}
}

// answersFor reports whether a key of a slot that is leaving is still this node's.
func (c *Cluster) answersFor(slot int, key []byte) bool {
	doubt, _ := c.ledger.Doubt(slot, key)
	return doubt.Served || c.Engine.Holds(key)
}

// deletedInDoubt lists the keys that are gone here while a stale copy may
// remain at a target. MIGRATE has yet to deal with them, so they count as keys.
func (c *Cluster) deletedInDoubt(slot int) (keys [][]byte) {
	for _, doubt := range c.ledger.Doubts(slot) {
		if doubt.Served && !c.Engine.Holds(doubt.Key) {
			keys = append(keys, doubt.Key)
		}
	}
	return keys
}

func (c *Cluster) keysIn(slot int) int { return c.Engine.LenOfSlot(slot) + len(c.deletedInDoubt(slot)) }
