package cluster

import (
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
)

// This file is the receiving end of other nodes' connections.

const maxFramesAtOnce = 256

var errStranger = errors.New("STRANGER this node has been reset, has forgotten the sender, or is in another cluster; CLUSTER MEET would join them")

// Gossip is PICKET GOSSIP kind payload.
func (c *Cluster) Gossip(s *command.Session, args [][]byte) error {
	switch kind := lower(args[2]); kind {
	case kindMeet, kindLink:
		return c.greet(s, args[3], kind == kindMeet)
	case kindStream:
		if c.layout.Card(string(args[3])) == nil {
			return errStranger
		}
		s.OK()
		s.Conn.SetKind(server.KindPeer)
		s.Conn.Takeover(func(conn net.Conn) {
			c.mesh.Load().Stream(conn)
			_ = s.Conn.Wait(nil, time.Minute) // memberlist closes it much sooner
		})
		return nil
	case kindSource:
		err := c.admitSource(s.Conn, string(args[3][:min(len(args[3]), 64)]))
		if err == nil {
			s.OK()
		}
		return err
	case kindCount:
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
	c.links.hurry(theirs.From)
	s.Conn.SetKind(server.KindPeer)
	patience := c.cfg.patience() + pingPeriod
	s.Conn.Takeover(func(conn net.Conn) { c.serveLink(s.Conn, conn, theirs.From, patience) })
	return nil
}

// serveLink takes frames until the link fails. Call it without the lock.
func (c *Cluster) serveLink(client *server.Conn, conn net.Conn, id string, patience time.Duration) {
	member := false
	c.locked(func() { c.inbound[client], member = id, c.layout.Card(id) != nil })
	defer c.locked(func() { delete(c.inbound, client) })
	// The sender has enforced its own limit on what is published.
	in := resp.NewReader(conn, resp.Limits{MaxBulkBytes: math.MaxInt32, MaxRequestBytes: math.MaxInt32})
	for member {
		_ = conn.SetDeadline(time.Now().Add(patience)) // fails only on a closed socket
		frames, err := in.ReadBatch(maxFramesAtOnce)
		for i := 0; i < len(frames) && err == nil; i++ {
			err = c.takeFrame(conn, id, frames[i].Args)
		}
		if err != nil {
			c.Log.Debug("a node's link has ended", "id", id, "cause", err)
			return
		}
	}
}

func (c *Cluster) takeFrame(conn net.Conn, id string, frame [][]byte) error {
	switch kind := string(frame[0]); {
	case kind == framePing:
		var pong resp.Writer
		c.locked(func() { pong.Int(c.Repl.Standing().Offset) })
		_, err := conn.Write(pong.Buf)
		return err
	case kind == frameNews && len(frame) == 2:
		c.hear(frame[1])
	case kind == framePacket && len(frame) == 2:
		c.mesh.Load().Packet(id, id, frame[1])
	case kind == framePublish && len(frame) == 3:
		c.Server.Publish(frame[1], frame[2])
	}
	c.counters.received.Add(1)
	return nil // any other frame is a later release's
}

// hear merges a gossip message, if it comes from this cluster. Call it without the lock.
func (c *Cluster) hear(encoded []byte) {
	p, err := layout.ParseGossip(encoded)
	if err != nil {
		c.Log.Debug("ignoring gossip", "error", err)
		return
	}
	c.locked(func() {
		if c.layout.Trusts(p) {
			c.merge(p, false)
		}
	})
}

// delegate is this node's side of memberlist.
type delegate struct{ *Cluster }

func (d delegate) Receive(message []byte) { d.hear(message) }
func (d delegate) Merge(state []byte)     { d.hear(state) }

func (d delegate) State() []byte {
	var whole layout.Gossip
	d.locked(func() { whole = d.layout.Whole() })
	return whole.Encode()
}
