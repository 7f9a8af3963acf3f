package sim

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// This file is a Picket node's supervision.Host, and passes it what arrives.

type host struct{ *node }

var errDiskFull = errors.New("the disk is full")

func (h host) SaveState(state supervision.State) error {
	if h.w.now < h.disk.fullUntil {
		return errDiskFull
	}
	h.disk.state = state
	return nil
}

func (h host) LogSynced() bool           { return h.persistence == always }
func (h host) History() protocol.History { return h.history }
func (h host) Offset() int64             { return h.offset }
func (h host) AppendBarrier()            { h.append(&entry{}) }
func (h host) BecomePrimary()            { h.becomePrimary() }
func (h host) Random() uint64            { return h.w.rand.Uint64() }

func (h host) AppendHeartbeat(beat supervision.Heartbeat) { h.append(&entry{heartbeat: &beat}) }

func (h host) AppendEpochEntry(e supervision.EpochEntry) {
	h.w.trace("%s appends the epoch entry %d with %.6q after %.6q", h.node, e.Epoch, e.Members, e.Previous)
	for _, id := range e.Previous {
		if !slices.Contains(e.Members, id) {
			h.w.dropped = append(h.w.dropped, id)
		}
	}
	h.startStream()
	h.append(&entry{epochEntry: &e})
}

func (h host) DropUnassuredReplicas() {
	for _, r := range h.replicas() {
		if !r.link.told.Assured {
			r.unlink()
			h.w.after(2*h.w.delay(), r.replicate)
		}
	}
}

func (h host) Attached(id string) bool {
	return slices.ContainsFunc(h.w.nodes, func(r *node) bool { return r.linked() && r.link.source == h.node && r.link.nodeID == id })
}

func (h host) Release(committed int64) {
	h.held = slices.DeleteFunc(h.held, func(reply heldReply) bool {
		if reply.offset <= committed {
			h.w.replies(h.node, reply, true)
		}
		return reply.offset <= committed
	})
}

func (h host) Report(_ slog.Level, message string, _ ...any) {
	h.w.trace("%s logs: %s", h.node, message)
}

func (n *node) govern(loaded supervision.Loaded) {
	role := supervision.Replica
	if n.upstream == nil {
		role = supervision.Primary
	}
	n.rules = supervision.New(n.clock(), host{n}, n.disk.state, n.w.newID())
	n.rules.Supervised = n.w.result.Mode >= Leased
	if err := n.rules.Start(n.clock(), role, loaded); err != nil {
		n.down, n.rules = true, nil // and its service manager tries again
		n.w.after(downAfter/2, n.restart)
	}
}

// negotiate is the handshake of two Picket nodes.
func (n *node) negotiate(l *replicationLink, partial bool) bool {
	up, hasKeys := l.source, n.log.keys() > 0
	credentials := n.rules.Credentials(hasKeys)
	l.nodeID, l.told = credentials.NodeID, up.rules.Answer(credentials)
	wish := n.rules.JudgeFullSync(l.told, hasKeys).Wish
	err := up.rules.RefuseReplica(credentials, wish, l.told, up.linked())
	if err == nil && !partial {
		err = up.rules.RefuseFullSync(credentials, wish)
	}
	n.refusal = err
	return err == nil
}

func (n *node) acceptSnapshot(l *replicationLink) bool {
	if l.told.History.ID != l.snapshot.history.ID {
		l.told.History = protocol.History{ID: l.snapshot.history.ID}
	}
	l.told.Offset = l.snapshot.offset
	verdict := n.rules.JudgeFullSync(l.told, n.log.keys() > 0)
	cannotSetAside := verdict.SetAside && n.w.now < n.disk.fullUntil
	if verdict.Refusal != nil || cannotSetAside || n.rules.AcceptSnapshot(l.told, l.snapshot.lastEpochEntry) != nil {
		return false
	}
	n.w.overwrites(n, l.snapshot.log, verdict.SetAside)
	return true
}

func (n *node) acknowledge(l *replicationLink, promise *supervision.Heartbeat) {
	up, offset, held := l.source, n.offset, n.log
	source := up.rules
	if source.Role() != supervision.Primary {
		return
	}
	n.w.after(n.w.delay(), func() {
		if n.link != l || !up.running() || !n.w.passes(n.addr, up.addr) {
			return
		}
		source.Acknowledged(l.nodeID, offset)
		if promise != nil {
			source.Promised(up.clock(), l.nodeID, *promise)
			n.w.checkOneWriter()
		}
		source.AdvanceCommit()
		if mine := held.common(n.w.committed); len(mine) > len(n.acked) && n.rules.IsMember() {
			n.acked = mine
		}
	})
}

func (n *node) obeyAsPicket(o failover.Order) (err error) {
	order, now := supervision.Order{Epoch: int64(o.Epoch), Step: int64(o.Step)}, n.clock()
	if errors.Is(n.rules.CheckOrder(order), supervision.ErrNotRunning) {
		return supervision.ErrNotRunning
	}
	switch o.Action {
	case failover.StoreRecord:
		return n.rules.StoreRecord(o.Record)
	case failover.SetMembers:
		return n.rules.SetMembers(order.Epoch, o.Members)
	case failover.Fence:
		if err = n.rules.Fence(order); err == nil {
			n.unlink()
		}
		return err
	case failover.Follow, failover.Demote:
		if err = n.rules.Follow(now, order, o.History); err == nil {
			n.follow(n.w.node(o.Upstream))
		}
	default:
		how := map[failover.Action]supervision.Promotion{failover.Hold: supervision.Hold, failover.Seize: supervision.Force}[o.Action]
		if n.rules.CheckOrder(order) == nil && len(o.Members) > 0 {
			n.w.recoversUncleanly(n)
		}
		_, err = n.rules.Promote(now, order, how, o.Members...)
	}
	if err == nil {
		n.pausedUntil = 0
	}
	return err
}

func (n *node) grant(sentinel string, l wire.Lease) (token int64) {
	g := supervision.Grant{Sentinel: sentinel, Voters: l.Voters, Replicas: l.Replicas, Token: l.Token, Length: l.Length.Truncate(time.Millisecond)}
	if l.Identity != "" {
		g = supervision.Grant{Sentinel: l.Identity, Node: l.Node, Electorate: l.Electorate, Required: l.Required, Token: g.Token, Length: g.Length}
	}
	defer n.w.checkOneWriter()
	return n.rules.Vouch(n.clock(), int64(l.ConfigEpoch), g)
}
