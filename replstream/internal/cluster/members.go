package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// This file is the subcommands of CLUSTER that change who is in it, and in which shard.

const (
	// meetWait is how long MEET's reply waits for the outcome of the first attempt.
	meetWait  = time.Second
	meetRetry = 200 * time.Millisecond
)

// members lists the cards of all nodes, by shard.
func (c *Cluster) members() (cards []*layout.Card) {
	for _, shard := range c.view.Shards {
		cards = append(cards, shard.Nodes...)
	}
	return cards
}

func (c *Cluster) meet(s *command.Session, args [][]byte) error {
	if len(args) > 5 {
		return errors.New(server.SubcommandSyntaxError(args))
	}
	port, ok := resp.ParseInt(args[3])
	if !ok {
		return fmt.Errorf("ERR Invalid TCP base port specified: %.100s", args[3])
	}
	if _, ok := resp.ParseInt(args[len(args)-1]); !ok { // the bus has no port of its own
		return fmt.Errorf("ERR Invalid TCP bus port specified: %.100s", args[4])
	}
	if net.ParseIP(string(args[2])) == nil || port < 1 || port > math.MaxUint16 {
		return fmt.Errorf("ERR Invalid node address specified: %.100s:%d", args[2], port)
	}
	if len(c.members())+len(c.meetings) >= layout.MaxNodes {
		return fmt.Errorf("ERR a cluster has at most %d nodes", layout.MaxNodes)
	}
	addr, first := net.JoinHostPort(string(args[2]), string(args[3])), make(chan error, 1)
	if patience := c.cfg.patience(); !c.meetings[addr] {
		c.meetings[addr] = c.spawn(func() { c.runMeeting(addr, patience, first) })
	} else {
		first <- nil
	}
	if s.Atomic() {
		s.OK()
		return nil
	}
	s.Conn.Defer(func() {
		select {
		case err := <-first:
			if bus.IsRefusal(err) {
				s.Errorf("ERR Cannot meet %s: %v", addr, err)
				return
			}
		case <-time.After(meetWait):
		}
		// A node that forgot the meeting, and came back at another address, could not be found.
		c.Engine.Lock()
		pending := c.saveSoon()
		c.Engine.Unlock()
		if pending.await(s) {
			s.OK()
		}
	})
	return nil
}

// runMeeting tries until the other node answers. Call it without the lock.
func (c *Cluster) runMeeting(addr string, patience time.Duration, first chan<- error) {
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	defer cancel()
	err := c.bus.Meet(ctx, addr)
	unreached := func() bool { return err != nil && !bus.IsRefusal(err) }
	if unreached() {
		first <- err
		first = nil
	}
	for unreached() && sleep(ctx, meetRetry) {
		err = c.bus.Meet(ctx, addr)
	}
	c.locked(func() {
		if delete(c.meetings, addr); err != nil {
			c.Log.Warn("CLUSTER MEET has failed", "addr", addr, "cause", err)
		}
	})
	if first != nil {
		first <- err
	}
}

func (c *Cluster) forget(s *command.Session, args [][]byte) error {
	id := string(args[2])
	switch card := c.layout.Card(id); {
	case c.layout.Forgot(id): // gossip has got here before the operator
	case card == nil:
		return fmt.Errorf("ERR Unknown node %.100s", id)
	case card == c.layout.Self():
		return errors.New("ERR I tried hard but I can't forget myself...")
	case card == c.own.Primary && !c.Repl.IsPrimary():
		return errors.New("ERR Can't forget my master!")
	default:
		c.Log.Info("forgetting a node", "id", id)
		news := c.layout.Merge(layout.Gossip{Cards: []layout.Card{card.Forgetting(stamp())}}).News
		c.rearrange()
		c.announce(news)
	}
	return c.replyOnceSaved(s, "OK")
}

func (c *Cluster) replicate(s *command.Session, args [][]byte) error {
	self, card := *c.layout.Self(), c.layout.Card(string(args[2]))
	switch {
	case card == nil:
		return fmt.Errorf("ERR Unknown node %.100s", args[2])
	case card.ID == self.ID:
		return errors.New("ERR Can't replicate myself")
	case c.view.Shard(card.Shard).Primary != card || !card.Primary:
		return errors.New("ERR I can only replicate a master, not a replica.")
	case card.Shard == self.Shard:
		c.Repl.Repoint(c.addressOf(card))
		c.refresh()
		return c.replyOnceSaved(s, "OK")
	case self.Primary && (len(c.own.Slots) > 0 || c.Engine.Keys() > 0):
		return errors.New("ERR To set a master the node must be empty and without assigned slots.")
	}
	self.Shard, self.Primary, self.Led, self.ConfigEpoch = card.Shard, false, 0, 0
	known := c.layout.Whole()
	if c.Repl.OwesVotes(card.Shard) {
		known.Cards = append(known.Cards, self.Forgetting(stamp()))
		self.ID = replication.NewID()
		c.Log.Warn("this node was in that shard's quorum and has forgotten its epoch, so it returns under a new id", "id", self.ID)
	}
	return c.changeShard(s, self, known, c.addressOf(card))
}

func (c *Cluster) reset(s *command.Session, args [][]byte) error {
	hard := len(args) == 3 && resp.IsWord(args[2], "hard")
	switch {
	case len(args) > 3:
		return errors.New(server.SubcommandSyntaxError(args))
	case len(args) == 3 && !hard && !resp.IsWord(args[2], "soft"):
		return errors.New(server.SyntaxError)
	case c.Repl.IsPrimary() && c.Engine.Keys() > 0:
		return errors.New("ERR CLUSTER RESET can't be called with master nodes containing keys")
	}
	old := c.layout.Self()
	self := newCard(old.ID, old.Joined)
	if self.Endpoint = old.Endpoint; hard {
		self.ID = replication.NewID()
	}
	return c.changeShard(s, self, layout.Gossip{}, replication.Address{})
}

// changeShard gives the node a new card and knowledge, and drops its data.
func (c *Cluster) changeShard(s *command.Session, self layout.Card, known layout.Gossip, primary replication.Address) error {
	if c.Repl.Stopping() {
		return errors.New("TRYAGAIN the node is shutting down")
	}
	self.Moves, self.Conflicts = nil, nil
	next := layout.New(self)
	news := next.Revise(self, stamp())
	next.Merge(known)
	// The cluster file goes first: a start puts the state file right by it.
	err := c.file.write(c.file.number(contents{Gossip: next.Whole(), Follows: primary}))
	if err == nil {
		err = c.Repl.ChangeShard(self.ID, self.Shard, primary)
	}
	if err != nil {
		c.saveSoon()
		return errors.New("ERR " + err.Error())
	}
	anew := known.Empty() || self.ID != c.layout.Self().ID
	c.layout, c.ledger, c.lost, c.laterSelf, c.conflicts = next, layout.Ledger{}, nil, nil, nil
	c.unannounced = layout.Gossip{} // a reset node must not speak of its old cluster
	clear(c.hints)
	if anew {
		if err := c.bus.Reset(self.ID); err != nil {
			c.Log.Error("this node will reach others only by its direct links", "error", err)
		}
	}
	c.rearrange()
	c.announce(news)
	// Its sentinels read INFO when they connect again, and see that it has left.
	for _, client := range c.Server.Clients() {
		if client != s.Conn && strings.HasPrefix(client.Name(), "sentinel-") {
			client.Kill()
		}
	}
	c.Log.Info("this node is in a new shard", "id", self.ID, "shard", self.Shard, "primary", self.Primary)
	s.OK()
	return nil
}

// CheckFollow refuses an order to follow a node that is known to be in another
// shard. Any other such node refuses the link itself.
func (c *Cluster) CheckFollow(host, port string) error {
	there := func(card *layout.Card) bool {
		return card.Addr(c.dialsTLS()) == net.JoinHostPort(host, port) && c.bus.Link(card.ID).Responsive
	}
	if all := c.members(); slices.ContainsFunc(all, there) && !slices.ContainsFunc(c.own.Nodes, there) {
		return fmt.Errorf("WRONGSHARD that node is not in shard %s", c.own.ID)
	}
	return nil
}

func (c *Cluster) failover(*command.Session, [][]byte) error {
	return errors.New("ERR Picket nodes hold no elections: use `picket switchover`, or SENTINEL FAILOVER, on the shard's group")
}
