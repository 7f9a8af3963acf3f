package supervision

import (
	"fmt"
	"time"
)

// Each refusal is the reply that a command gets in place of running, or "".

// ReadRefusal says why a primary must not read its data.
func (n *Node) ReadRefusal() string {
	if n.state.Fenced && n.state.Entry.Quorum() {
		return "MASTERDOWN This primary is fenced, so its data may be out of date."
	}
	if n.Supervised && n.term.unconfirmed {
		return "MASTERDOWN This primary has had no lease since it started, so its data may be out of date."
	}
	return ""
}

// WriteRefusal says why a primary has no right to write. It uses now only if
// the node is supervised. A write must also pass [Node.QuorumRefusal].
func (n *Node) WriteRefusal(now time.Time) string {
	switch {
	case n.state.Fenced:
		return "READONLY This primary is fenced: a sentinel is replacing it, or has yet to confirm it."
	case n.stopping:
		return "READONLY This primary is shutting down."
	}
	return n.LeaseRefusal(now)
}

// LeaseRefusal is the part of WriteRefusal that a grant or a promise can end.
func (n *Node) LeaseRefusal(now time.Time) string {
	if !n.Supervised || n.term.lease.Remaining(now) > 0 {
		return ""
	}
	have, need := n.term.lease.Vouching(now)
	return fmt.Sprintf("READONLY This primary has no lease: %d sentinels vouch for it, and it needs %d (supervised-by-sentinel).", have, need)
}

// QuorumRefusal spares a client a write that could not be committed.
func (n *Node) QuorumRefusal() string {
	if n.dataEntry.Quorum() && !n.term.majorityAttached {
		return "NOREPLICAS A majority of the group's nodes is not attached (durability quorum)."
	}
	return ""
}

// Vouch takes a sentinel's grant, and returns the token for its next one.
func (n *Node) Vouch(now time.Time, configEpoch int64, g Grant) (token int64) {
	if n.role != Primary {
		return NewLease(now, n.host.Random()).Token(now) // well-formed, and worth nothing
	}
	ofThisTerm := configEpoch >= n.state.Epoch
	forThisNode := g.Node == "" || g.Node == n.state.NodeID
	if ofThisTerm && forThisNode {
		g.configEpoch = configEpoch
		n.term.lease.Vouch(now, g)
	}
	if n.term.lease.Length() > 0 {
		n.term.unconfirmed = false
		// A majority has compared this copy with the others, and kept it. Under a
		// quorum only an election can say so.
		if !n.intact && !n.state.Entry.Quorum() {
			n.intact = true
			n.host.DropUnassuredReplicas()
		}
	}
	return n.term.lease.Token(now)
}

// LeaseLeft returns what remains of a primary's lease.
func (n *Node) LeaseLeft(now time.Time) time.Duration {
	if n.role != Primary {
		return 0
	}
	return n.term.lease.Remaining(now)
}

// LeaseLength returns the length of the grants; 0 until a majority has vouched.
func (n *Node) LeaseLength() time.Duration {
	if n.role != Primary {
		return 0
	}
	return n.term.lease.Length()
}
