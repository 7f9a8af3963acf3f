package cluster

import (
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/picket-ha/picket/replstream/internal/cluster/bus"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file decides which nodes the bus links to, whom it admits, and whose gossip counts.

// helloChannel is how the sentinels of one group find each other.
const helloChannel = "__sentinel__:hello"

var errStranger = errors.New("STRANGER this node has been reset, has forgotten the sender, or is in another cluster; CLUSTER MEET would join them")

// Gossip is PICKET GOSSIP kind payload.
func (c *Cluster) Gossip(s *command.Session, args [][]byte) error {
	switch kind := lower(args[2]); kind {
	case bus.KindMeet, bus.KindLink:
		return c.greet(s, args[3], kind == bus.KindMeet)
	case bus.KindStream:
		if c.layout.Card(string(args[3])) == nil {
			return errStranger
		}
		s.OK()
		c.bus.AcceptStream(s.Conn)
		return nil
	case bus.KindSource:
		err := c.admitSource(s.Conn, string(args[3][:min(len(args[3]), 64)]))
		if err == nil {
			s.OK()
		}
		return err
	case bus.KindCount:
		if !c.leads() || !c.Repl.Standing().Leading { // it may have lost its keys
			return errNotLeading
		}
		if slot, err := parseSlot(args[3]); err == nil {
			c.recalled[slot] = time.Now()
		}
		s.RevealsData() // under quorum durability, 0 may be said only once the deletions are committed
		return c.countKeys(s, args)
	}
	return fmt.Errorf("ERR unknown kind of gossip %.32q", args[2])
}

// greet exchanges all that the two nodes know. A link then stays open.
func (c *Cluster) greet(s *command.Session, payload []byte, meeting bool) error {
	theirs, err := layout.ParseGossip(payload)
	switch {
	case err != nil:
		return errors.New("ERR " + err.Error())
	case !meeting && !c.layout.Trusts(theirs):
		return errStranger
	case theirs.From != c.layout.Self().ID:
		c.learnAddress(s.Conn.LocalAddr())
		c.merge(theirs, meeting)
	}
	ours := c.layout.Whole().Encode()
	if meeting {
		pending := c.saveSoon()
		s.Conn.Defer(func() {
			if pending.await(s) {
				s.Bulk(ours)
			}
		})
		return nil
	}
	s.Bulk(ours)
	c.bus.AcceptLink(s.Conn, theirs.From, c.cfg.patience())
	return nil
}

// relink gives each member a link, and ends all connections with other nodes.
func (c *Cluster) relink() {
	c.bus.DropStrangers(func(id string) bool { return c.layout.Card(id) != nil })
	addrs, secure := map[string]string{}, c.dialsTLS()
	for _, card := range c.members() {
		if card != c.layout.Self() && card.Host != "" {
			addrs[card.ID] = card.Addr(secure)
		}
	}
	if c.bus.SetPeers(addrs) {
		c.saveSoon() // a restart needs the new address
	}
}

// Relay takes a published message to every other node, replicas included.
func (c *Cluster) Relay(channel, message []byte) bool {
	if string(channel) == helloChannel {
		return false
	}
	c.bus.Publish(channel, message)
	return true
}

// busNode is the cluster as a [bus.Node]. Its methods are called without the lock.
type busNode struct{ *Cluster }

// DialConfig has the node log in as a replica would.
func (c busNode) DialConfig() (cfg bus.DialConfig) {
	c.locked(func() {
		cfg = bus.DialConfig{TLS: c.Server.DialTLS(), Auth: c.Repl.Config().Auth(), Timeout: c.cfg.patience()}
	})
	return cfg
}

func (c busNode) Locate(id string) (addr string, member bool) {
	c.locked(func() {
		if card := c.layout.Card(id); card != nil {
			addr, member = card.Addr(c.dialsTLS()), true
		}
	})
	return addr, member
}

func (c busNode) Whole(local net.Addr) (whole layout.Gossip) {
	c.locked(func() {
		c.learnAddress(local)
		whole = c.layout.Whole()
	})
	return whole
}

func (c busNode) Answered(ours, theirs layout.Gossip, meeting bool) {
	c.locked(func() {
		metAnother := meeting && theirs.From != ours.From
		stillMember := c.layout.Card(theirs.From) != nil // a reset in the meantime ends the acquaintance
		if metAnother || stillMember {
			c.merge(theirs, meeting)
		}
	})
}

func (c busNode) Hear(g layout.Gossip) {
	c.locked(func() {
		if c.layout.Trusts(g) {
			c.merge(g, false)
		}
	})
}

func (c busNode) Deliver(channel, message []byte) { c.Server.Publish(channel, message) }

func (c busNode) Offset() (offset int64, ok bool) {
	c.locked(func() { offset, ok = c.Repl.Standing().Offset, true })
	return offset, ok
}
