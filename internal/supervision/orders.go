package supervision

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// The errors in this file are replies: each begins with its code.

// ErrNotRunning refuses an order that comes too early or too late.
var ErrNotRunning = errors.New("TRYAGAIN the node is loading its data or shutting down")

// Order places a reconfiguration among all others.
type Order struct{ Epoch, Step int64 }

// Before reports whether o is outdated by other.
func (o Order) Before(other Order) bool {
	return cmp.Or(cmp.Compare(o.Epoch, other.Epoch), cmp.Compare(o.Step, other.Step)) < 0
}

// CheckOrder refuses an order that the node must not obey. An equal one is
// obeyed again, so that a sentinel can repeat itself.
func (n *Node) CheckOrder(order Order) error {
	if order.Before(n.order) {
		return fmt.Errorf("STALE %d this node has accepted step %d of that epoch", n.order.Epoch, n.order.Step)
	}
	if !n.Running() {
		return ErrNotRunning
	}
	return nil
}

// accept records an order before it takes effect, with the entry that it brings.
func (n *Node) accept(order Order, fenced bool, entry EpochEntry) error {
	stored := order.Epoch == n.state.Epoch && fenced == n.state.Fenced && entry.Equal(n.state.Entry)
	if !stored {
		if err := n.save(func(s *State) { s.Epoch, s.Fenced, s.Entry = order.Epoch, fenced, entry }); err != nil {
			return errors.New("ERR " + err.Error())
		}
	}
	n.order = order
	return nil
}

// Fence freezes the node's offset. The caller then ends a replica's link.
func (n *Node) Fence(order Order) error {
	if err := n.CheckOrder(order); err != nil {
		return err
	}
	n.appendWantedBarrier() // the last chance for the reads that are held
	return n.accept(order, true, n.state.Entry)
}

// Follow makes the node a replica, and lifts a fence. The caller then connects.
// history is the one that the sentinel means it to copy; older ones name none.
func (n *Node) Follow(now time.Time, order Order, history string) error {
	if err := n.CheckOrder(order); err != nil {
		return err
	}
	if err := n.accept(order, false, n.state.Entry); err != nil {
		// Stepping down is safe without a disk: the new primary counts this node
		// only from its epoch entry on, which is not acknowledged until it is stored.
		n.host.Report(slog.LevelWarn, "following although a restart will forget the order", "error", err)
		n.order, n.state.Epoch, n.state.Fenced = order, order.Epoch, false
	}
	n.mandate = mandate{history: history, any: history == ""}
	n.setRole(now, Replica)
	return nil
}

// Promotion is a way of becoming a primary.
type Promotion int

// The promotions.
const (
	// Lead opens the node for writes.
	Lead Promotion = iota
	// Hold leaves it fenced: a source from which others can catch up.
	Hold
	// Force is Lead, and also dissolves the quorum.
	Force
)

// Promote makes the node a primary, and reports whether that opened an epoch.
// members, if given, replace the quorum at once: a leader that has fenced every
// member names those that are left.
func (n *Node) Promote(now time.Time, order Order, how Promotion, members ...string) (opened bool, err error) {
	if err := n.CheckOrder(order); err != nil {
		return false, err
	}
	if members, err = NodeSet(members); err != nil {
		return false, errors.New("ERR " + err.Error())
	}
	entry, inQuorum := n.state.Entry, n.state.Entry.Quorum() || len(members) > 0
	dissolves := how == Force && inQuorum
	repeated := n.Leading() && order.Epoch == n.state.Epoch && !dissolves
	opens := how != Hold && !repeated
	if opens && inQuorum {
		if entry, err = n.openingEntry(order.Epoch, how, members); err != nil {
			return false, err
		}
	}
	n.appendWantedBarrier()
	if err := n.accept(order, how == Hold, entry); err != nil {
		return false, err
	}
	n.becomePrimary(now)
	n.term.unconfirmed = false
	if opens {
		// Winning the election shows that no other member holds more.
		n.intact, n.term.author = true, true
		n.term.lease = NewLease(now, n.host.Random())
		n.host.DropUnassuredReplicas()
		if inQuorum || n.dataEntry.Quorum() {
			n.appendEntry(entry)
		}
	}
	return opens, nil
}

// openingEntry returns the entry with which a member of a quorum opens an epoch.
func (n *Node) openingEntry(epoch int64, how Promotion, members []string) (EpochEntry, error) {
	if how == Force {
		return EpochEntry{Epoch: epoch}, nil
	}
	// Replicas may hold entries of a used epoch which this node has lost, and
	// offsets would then name two different writes.
	epochIsUsed := epoch <= n.state.Entry.Epoch
	if epochIsUsed && !n.IsAuthor() {
		return EpochEntry{}, fmt.Errorf("STALE %d that epoch has had a primary; this node needs a higher one to lead", n.state.Epoch)
	}
	if len(members) > 0 {
		return EpochEntry{Epoch: epoch, Members: members}, nil
	}
	entry := n.GoverningEntry()
	entry.Epoch = epoch
	return entry, nil
}

// IsAuthor reports whether the node is a primary that holds all that its epoch wrote.
func (n *Node) IsAuthor() bool { return n.role == Primary && n.term.author }

func (n *Node) becomePrimary(now time.Time) {
	if n.role != Primary {
		n.host.BecomePrimary()
		n.setRole(now, Primary)
	}
}

// ReplicaOf is an operator's REPLICAOF, which names the role wanted.
func (n *Node) ReplicaOf(now time.Time, wanted Role) error {
	if !n.Running() {
		return ErrNotRunning
	}
	// Only an election can tell that a member of a quorum is fit to lead.
	fenced := wanted == Primary && n.state.Entry.Quorum() && !n.Leading()
	if fenced != n.state.Fenced {
		if err := n.save(func(s *State) { s.Fenced = fenced }); err != nil {
			return errors.New("ERR " + err.Error())
		}
	}
	if wanted == Primary {
		neverSynced := n.role == Replica && n.host.Offset() == 0
		n.becomePrimary(now)
		n.term.unconfirmed = n.term.unconfirmed || neverSynced // as if it had started as a primary
	} else {
		n.mandate = mandate{any: !n.IsMember()}
		n.setRole(now, Replica)
	}
	return nil
}

// SetMembers begins a change of the nodes whose majority must hold a write.
func (n *Node) SetMembers(epoch int64, ids []string) error {
	members, err := NodeSet(ids)
	switch {
	case err != nil:
		return errors.New("ERR " + err.Error())
	case epoch < n.state.Epoch:
		return fmt.Errorf("STALE %d the node set can be changed only in the node's own epoch", n.state.Epoch)
	case epoch > n.state.Epoch:
		return fmt.Errorf("ERR this node is in epoch %d; promote it to epoch %d first", n.state.Epoch, epoch)
	case !n.Leading():
		return errors.New("ERR only a primary that is not fenced can change the node set")
	case !n.membersAreCommitted():
		// Two changes at once could leave two majorities that share no node.
		return errors.New("TRYAGAIN the last change of epoch or node set is not committed yet")
	case slices.Equal(members, n.dataEntry.Members):
		return nil
	}
	if err := n.changeEntry(n.dataEntry.ChangeTo(epoch, members, n.state.NodeID)); err != nil {
		return errors.New("ERR " + err.Error())
	}
	n.term.author = true
	return nil
}
