package cluster

import (
	"errors"
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is the subcommands of CLUSTER that change who has a slot.

var (
	errSlot         = errors.New("ERR Invalid or out of range slot")
	errSetSlotUsage = errors.New("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")
	errNotLeading   = errors.New("TRYAGAIN this primary is fenced, stopping or replaced, so it cannot change its shard's slots")
)

func parseSlot(arg []byte) (int, error) {
	slot, ok := resp.ParseInt(arg)
	if !ok || slot < 0 || slot >= slots.Count {
		return 0, errSlot
	}
	return int(slot), nil
}

// parseSlots reads the slots, or pairs of first and last, of a subcommand that
// needs each to be assigned or not. It returns them sorted.
func (c *Cluster) parseSlots(args [][]byte, pairs, assigned bool) ([]int, error) {
	step := 1
	if pairs {
		if step = 2; len(args)%2 != 0 {
			return nil, errors.New(server.ArityError("cluster|" + lower(args[1])))
		}
	}
	var all []int
	var seen [slots.Count]bool
	for bounds := range slices.Chunk(args[2:], step) {
		first, err := parseSlot(bounds[0])
		last, lastErr := parseSlot(bounds[step-1])
		if err != nil || lastErr != nil {
			return nil, errSlot
		}
		if first > last {
			return nil, fmt.Errorf("ERR start slot number %d is greater than end slot number %d", first, last)
		}
		for slot := first; slot <= last; slot++ {
			switch owned := c.view.Owner(slot) != nil; {
			case owned && !assigned:
				return nil, fmt.Errorf("ERR Slot %d is already busy", slot)
			case !owned && assigned:
				return nil, fmt.Errorf("ERR Slot %d is already unassigned", slot)
			case seen[slot]:
				return nil, fmt.Errorf("ERR Slot %d specified multiple times", slot)
			}
			all, seen[slot] = append(all, slot), true
		}
	}
	slices.Sort(all)
	return all, nil
}

// mayAssign returns why this node cannot change its shard's slots, or nil.
func (c *Cluster) mayAssign(subcommand string) error {
	switch {
	case !c.Repl.IsPrimary():
		return fmt.Errorf("ERR Please use %s only with masters.", subcommand)
	case !c.leads() || !c.Repl.Standing().Leading:
		return errNotLeading
	}
	return nil
}

// mayRecord reports whether the node may add to its stream on its own initiative.
func (c *Cluster) mayRecord() bool {
	return c.leads() && c.Repl.Standing().Leading && !c.Engine.Paused()
}

// take adds to an entry that this shard takes a slot.
func (c *Cluster) take(e *layout.Entry, slot int) {
	e.Claims = e.Claims.Add(slot, c.layout.Claim(slot).Next(c.own.ID, c.layout.Self().ConfigEpoch))
	c.closeMove(e, slot)
}

func (c *Cluster) closeMove(e *layout.Entry, slot int) {
	if _, moving := c.ledger.Move(slot); moving {
		e.Close = append(e.Close, slot)
	}
}

func (c *Cluster) addSlots(s *command.Session, args [][]byte) error {
	all, err := c.parseSlots(args, resp.IsWord(args[1], "addslotsrange"), false)
	if err == nil {
		err = c.mayAssign("ADDSLOTS")
	}
	if err != nil {
		return err
	}
	var e layout.Entry
	for _, slot := range all {
		if old := c.layout.Claim(slot); c.view.Shard(old.Shard) != nil && old.Shard != c.own.ID && c.keysIn(slot) > 0 {
			e.Recall = append(e.Recall, slots.Move{Slot: slot, Importing: true, Shard: old.Shard})
		}
		c.take(&e, slot)
	}
	c.commit(e)
	return c.replyOnceSaved(s, "OK")
}

func (c *Cluster) delSlots(s *command.Session, args [][]byte) error {
	all, err := c.parseSlots(args, resp.IsWord(args[1], "delslotsrange"), true)
	if err != nil {
		return err
	}
	return c.release(s, all)
}

func (c *Cluster) flushSlots(s *command.Session, _ [][]byte) error {
	if c.Engine.Keys() > 0 {
		return errors.New("ERR DB must be empty to perform CLUSTER FLUSHSLOTS.")
	}
	return c.release(s, c.ownSlots())
}

func (c *Cluster) ownSlots() (all []int) {
	for _, r := range c.own.Slots {
		for slot := r.First; slot <= r.Last; slot++ {
			all = append(all, slot)
		}
	}
	return all
}

// release gives up the slots that this node is the primary of. The others it
// can only take for unassigned, for a moment.
func (c *Cluster) release(s *command.Session, all []int) error {
	var e layout.Entry
	var others []int
	for _, slot := range all {
		if claim := c.layout.Claim(slot); claim.HeldBy(c.own.ID) && c.Repl.IsPrimary() {
			released := claim.Next(c.own.ID, 0)
			released.Released = true
			e.Claims = e.Claims.Add(slot, released)
		} else {
			others = append(others, slot)
		}
	}
	if err := c.mayAssign("DELSLOTS"); err != nil && !e.Empty() {
		return err
	}
	for _, slot := range others {
		c.hint(slot, "")
	}
	c.rearrange()
	c.commit(e)
	return c.replyOnceSaved(s, "OK")
}

func (c *Cluster) setSlot(s *command.Session, args [][]byte) error {
	if err := c.mayAssign("SETSLOT"); err != nil {
		return err
	}
	slot, err := parseSlot(args[2])
	if err != nil {
		return err
	}
	var e layout.Entry
	switch action := lower(args[3]); {
	case action == "stable" && len(args) == 4:
		if move, moving := c.ledger.Move(slot); moving && !move.Importing && c.view.Owner(slot) == c.own {
			e.Recall = []slots.Move{move}
		}
		c.closeMove(&e, slot)
	case action == "serve" && len(args) == 4:
		e.EndRecall = []int{slot}
	case (action == "migrating" || action == "importing") && len(args) == 5:
		e, err = c.openMove(slot, action == "importing", string(args[4]))
	case action == "node" && len(args) == 5:
		e, err = c.assign(slot, string(args[4]))
	default:
		err = errSetSlotUsage
	}
	if err != nil {
		return err
	}
	if c.commit(e); e.Empty() {
		s.OK()
		return nil
	}
	return c.replyOnceSaved(s, "OK")
}

// shardOf returns the shard of a node that SETSLOT names.
func (c *Cluster) shardOf(id, ifUnknown string) (*layout.Shard, error) {
	card := c.layout.Card(id)
	if card == nil {
		return nil, fmt.Errorf("ERR %s %.100s", ifUnknown, id)
	}
	shard := c.view.Shard(card.Shard)
	if shard.Primary != card {
		return nil, errors.New("ERR Target node is not a master")
	}
	return shard, nil
}

func (c *Cluster) openMove(slot int, importing bool, id string) (e layout.Entry, err error) {
	switch ours := c.view.Owner(slot) == c.own; {
	case importing && ours:
		return e, fmt.Errorf("ERR I'm already the owner of hash slot %d", slot)
	case !importing && !ours:
		return e, fmt.Errorf("ERR I'm not the owner of hash slot %d", slot)
	}
	other, err := c.shardOf(id, "I don't know about node")
	if err != nil {
		return e, err
	}
	if other == c.own {
		return e, errors.New("ERR A slot cannot move within its own shard")
	}
	if _, moving := c.ledger.Move(slot); !moving {
		delete(c.recalled, slot)
	}
	e.Open = []slots.Move{{Slot: slot, Importing: importing, Shard: other.ID}}
	switch of, recalling := c.ledger.Recall(slot); {
	case !recalling || importing:
	case of == e.Open[0]: // an abandoned migration goes on after all
		e.EndRecall = []int{slot}
	default: // its keys here may be stale
		return layout.Entry{}, errors.New(c.recallVerdict(of).Refusal)
	}
	return e, nil
}

// assign is SETSLOT NODE. The shard that takes the slot and the one that gives
// it make the same claim, so the move stands if either of them has recorded it.
func (c *Cluster) assign(slot int, id string) (e layout.Entry, err error) {
	to, err := c.shardOf(id, "Unknown node")
	if err != nil {
		return e, err
	}
	claim := c.layout.Claim(slot)
	move, moving := c.ledger.Move(slot)
	switch ours := claim.HeldBy(c.own.ID); {
	case to == c.own && !ours:
		c.take(&e, slot)
		return e, nil
	case to != c.own && ours && c.keysIn(slot) > 0:
		return e, fmt.Errorf("ERR Can't assign hashslot %d to a different node while I still hold keys for this hash slot.", slot)
	case to != c.own && ours:
		e.Claims = e.Claims.Add(slot, claim.Next(to.ID, 0))
	case to != c.view.Owner(slot):
		c.hint(slot, to.ID)
		c.rearrange()
	}
	if moving && !move.Importing && c.keysIn(slot) == 0 {
		if e.Close = []int{slot}; e.Claims == nil {
			e.Claims = e.Claims.Add(slot, claim)
		}
		if to == c.own {
			e.Recall = []slots.Move{move}
		}
	}
	return e, nil
}

// raise gives an epoch to this node and to its shard's claims. A slot that is
// leaving keeps its own, or the shard could win it back from its target.
func (c *Cluster) raise(epoch int64) {
	var e layout.Entry
	for _, slot := range c.ownSlots() {
		if _, moving := c.ledger.Move(slot); !moving {
			e.Claims = e.Claims.Add(slot, layout.Claim{Shard: c.own.ID, Epoch: epoch})
		}
	}
	c.commit(e)
	c.revise(func(card *layout.Card) { card.ConfigEpoch = epoch })
}

func (c *Cluster) setConfigEpoch(s *command.Session, args [][]byte) error {
	epoch, ok := resp.ParseInt(args[2])
	switch {
	case !ok:
		return errors.New(server.NotIntegerError)
	case epoch < 0 || epoch > layout.MaxEpoch/2:
		return fmt.Errorf("ERR Invalid config epoch specified: %d", epoch)
	case len(c.members()) > 1:
		return errors.New("ERR The user can assign a config epoch only when the node does not know any other node.")
	case c.layout.Self().ConfigEpoch != 0:
		return errors.New("ERR Node config epoch is already non-zero")
	}
	if err := c.mayAssign("SET-CONFIG-EPOCH"); err != nil {
		return err
	}
	c.raise(epoch)
	return c.replyOnceSaved(s, "OK")
}

func (c *Cluster) bumpEpoch(s *command.Session, _ [][]byte) error {
	if err := c.mayAssign("BUMPEPOCH"); err != nil {
		return err
	}
	rival := func(shard *layout.Shard) bool { return shard != c.own && shard.Epoch >= c.view.Epoch }
	if epoch := c.layout.Self().ConfigEpoch; epoch > 0 && epoch == c.view.Epoch && !slices.ContainsFunc(c.view.Shards, rival) {
		s.Status(fmt.Sprint("STILL ", epoch))
		return nil
	}
	c.raise(min(layout.MaxEpoch, c.view.Epoch+1))
	return c.replyOnceSaved(s, fmt.Sprint("BUMPED ", c.own.Epoch))
}
