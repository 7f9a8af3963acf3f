package cluster

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// conflictLife is how long a double claim stays in reports.
const conflictLife = 10 * time.Minute

// commit makes a change to this shard, as part of the running command.
func (c *Cluster) commit(e layout.Entry) {
	if e.Shard = c.own.ID; !e.Empty() {
		c.Engine.Record(e.Encode())
		c.apply(e)
	}
}

// commitAlone is commit outside any command that writes.
func (c *Cluster) commitAlone(e layout.Entry) {
	c.commit(e)
	c.Engine.FlushRecords()
}

// apply is what both a primary and its replicas do with an entry.
func (c *Cluster) apply(e layout.Entry) {
	c.ledger.Apply(e)
	if len(e.Claims)+len(e.Open)+len(e.Close)+len(e.Recall)+len(e.EndRecall) == 0 {
		return
	}
	news := c.layout.Merge(layout.Gossip{Claims: e.Claims}).News
	if !news.Empty() {
		c.dropHints(news.Claims)
		c.rearrange()
	}
	if c.Repl.IsPrimary() {
		c.announce(news)
		c.refresh()
	}
	c.markUnsaved()
	c.pursueRecalls()
}

// merge takes in what another node has said. After CLUSTER MEET, all of it may
// be news to the other nodes too.
func (c *Cluster) merge(g layout.Gossip, meeting bool) {
	followed := c.followed()
	out := c.layout.Merge(g)
	if own := out.Own; own != nil && !own.Forgotten {
		c.laterSelf = own
	}
	if !out.News.Empty() {
		c.dropHints(out.News.Claims)
		c.rearrange()
		if meeting {
			c.announce(out.News)
		} else {
			c.bus.Spread(out.News)
		}
	}
	if own := out.Own; own != nil && own.Forgotten && meeting {
		c.revise(func(card *layout.Card) { card.Joined = max(own.Joined+1, stamp()) })
	}
	if c.leads() {
		c.lost = slices.Compact(slices.Sorted(slices.Values(append(c.lost, out.Lost...))))
		c.tidy()
	}
	if followed != nil {
		c.keepFollowing(followed)
	}
}

// followed returns the card of the node that this one replicates, or nil.
func (c *Cluster) followed() *layout.Card {
	primary := c.Repl.Standing().Primary
	if i := slices.IndexFunc(c.own.Nodes, func(card *layout.Card) bool { return c.addressOf(card) == primary }); i >= 0 {
		return c.own.Nodes[i]
	}
	return nil
}

func (c *Cluster) addressOf(card *layout.Card) replication.Address {
	return replication.Address{Host: card.Host, Port: card.PortFor(c.dialsTLS())}
}

// keepFollowing goes after a primary that has come back at another address.
func (c *Cluster) keepFollowing(before *layout.Card) {
	now := c.layout.Card(before.ID)
	if c.started && now != nil && now.Shard == c.own.ID && now.Host != "" && c.addressOf(now) != c.addressOf(before) {
		c.Repl.Repoint(c.addressOf(now))
	}
}

// rearrange follows every change of the layout or of the hints.
func (c *Cluster) rearrange() {
	hinted := make(map[int]string, len(c.hints))
	for slot, h := range c.hints {
		hinted[slot] = h.shard
	}
	c.view = c.layout.View(hinted)
	c.own = c.view.Shard(c.layout.Self().Shard)
	c.markUnsaved()
	c.noteHandover()
	if !c.started {
		return
	}
	c.relink()
	c.dropStaleSources()
	signal(c.changed)
}

// announce tells every node, as soon as the lock is released.
func (c *Cluster) announce(news layout.Gossip) {
	if !news.Empty() {
		c.unannounced = c.unannounced.Then(news)
		signal(c.changed)
	}
}

// runAnnouncements tells nodes and waiting clients of changes. It takes the lock
// for itself, so that none sees a part of a transaction: redis-cli --cluster fix
// releases a slot and takes it again in one.
func (c *Cluster) runAnnouncements() {
	for {
		select {
		case <-c.ctx.Done():
			return
		case <-c.changed:
		}
		c.locked(func() {
			if !c.unannounced.Empty() {
				c.bus.Announce(c.unannounced)
			}
			c.unannounced = layout.Gossip{}
			c.Engine.Reroute()
			c.Server.EndShardSubscriptions(func(channel string) bool { return c.view.Owner(slots.Of([]byte(channel))) != c.own })
		})
	}
}

// tidy brings the shard's migrations in line with what other shards have claimed.
func (c *Cluster) tidy() {
	if !c.mayRecord() {
		return
	}
	c.commitAlone(c.answerLosses())
	var e layout.Entry
	for _, move := range c.ledger.Moves() {
		ours := c.layout.Claim(move.Slot).HeldBy(c.own.ID)
		if c.view.Shard(move.Shard) == nil || move.Importing && ours || !move.Importing && !ours && c.keysIn(move.Slot) == 0 {
			e.Close = append(e.Close, move.Slot)
			e.Claims = e.Claims.Add(move.Slot, c.layout.Claim(move.Slot))
		}
	}
	for _, of := range c.ledger.Recalls() {
		if c.view.Shard(of.Shard) == nil || !c.layout.Claim(of.Slot).HeldBy(c.own.ID) {
			e.EndRecall = append(e.EndRecall, of.Slot)
		}
	}
	c.commitAlone(e)
}

// answerLosses deals with the slots that gossip has taken from this shard. It
// never deletes a key: a slot that still has some is left open, for
// redis-cli --cluster fix to find.
func (c *Cluster) answerLosses() (e layout.Entry) {
	taken := map[string][]slots.Range{}
	for _, slot := range c.lost {
		claim := c.layout.Claim(slot)
		move, moving := c.ledger.Move(slot)
		switch {
		case claim.Shard == c.own.ID:
		case claim.Released || c.view.Shard(claim.Shard) == nil: // nobody would serve it
			e.Claims = e.Claims.Add(slot, claim.Next(c.own.ID, 0))
		case !moving || move.Shard != claim.Shard:
			taken[claim.Shard] = layout.AddSlot(taken[claim.Shard], slot)
			if c.keysIn(slot) > 0 {
				e.Open = append(e.Open, slots.Move{Slot: slot, Shard: claim.Shard})
			}
		}
	}
	c.lost = nil
	for _, winner := range slices.Sorted(maps.Keys(taken)) {
		ranges := taken[winner][:min(len(taken[winner]), layout.MaxConflictRanges)]
		c.counters.conflicts++
		c.conflicts = append(c.conflicts, conflict{slots.Conflict{Slots: ranges, Winner: winner, Loser: c.own.ID}, time.Now()})
		c.Log.Warn("another shard has claimed slots of this one and wins by its epoch; any keys stay here until redis-cli --cluster fix moves them",
			"slots", fmt.Sprint(ranges), "winner", winner, "slots_with_keys", len(e.Open))
	}
	return e
}

// findStrays looks for a loss that the last primary did not live to answer.
func (c *Cluster) findStrays() {
	c.lost = nil
	for slot := range slots.Count {
		if owner := c.view.Owner(slot); owner != nil && owner != c.own && c.Engine.LenOfSlot(slot) > 0 {
			c.lost = append(c.lost, slot)
		}
	}
}

type conflict struct {
	slots.Conflict
	at time.Time
}

func (c *Cluster) recentConflicts(now time.Time) (recent []slots.Conflict) {
	c.conflicts = c.conflicts[max(0, len(c.conflicts)-layout.MaxConflicts):]
	for _, past := range c.conflicts {
		if now.Sub(past.at) < conflictLife {
			recent = append(recent, past.Conflict)
		}
	}
	return recent
}

// hintLife is ample for the owner's own word to arrive.
const hintLife = 2 * time.Second

// A hint is what an operator has told this node about another shard's slot.
// Only the shards concerned can move a slot, so it is neither spread nor kept.
type hint struct {
	shard string // empty for none
	until time.Time
}

func (c *Cluster) hint(slot int, shard string) {
	c.hints[slot] = hint{shard, time.Now().Add(hintLife)}
}

func (c *Cluster) dropHints(superseding layout.Spans) {
	maps.DeleteFunc(c.hints, func(slot int, _ hint) bool { return superseding.Covers(slot) })
}

func (c *Cluster) expireHints(now time.Time) {
	before := len(c.hints)
	if maps.DeleteFunc(c.hints, func(_ int, h hint) bool { return now.After(h.until) }); len(c.hints) != before {
		c.rearrange()
	}
}
