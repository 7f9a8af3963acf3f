package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// supervision models a Picket node's side of docs/internals/supervision-protocol.md.
// A node's id is its address.
type supervision struct {
	epoch          uint64
	step           int
	fenced, intact bool
	// enrolled is true once it has held a mark with members.
	enrolled bool

	// grants are the ends of each sentinel's lease; tokens older than termFrom are void.
	grants           map[string]time.Duration
	termFrom         time.Duration
	leasedOnce       bool
	voters, replicas int
	leaseLength      time.Duration
	promiseUntil     time.Duration
	acked            map[string]ack
}

type ack struct {
	offset int
	at     time.Duration
}

var errNotNow = errors.New("try again")

func (n *node) isFenced() bool { return n.supervision != nil && n.fenced }

func (n *node) leased() bool { return n.w.result.Mode >= Leased }

func (n *node) lastMark() *entry {
	if n.supervision != nil && n.w.result.Mode == Quorum {
		for _, e := range slices.Backward(n.log) {
			if e.members != nil {
				return e
			}
		}
	}
	return &entry{}
}

// forget is what a crash does to a Picket node.
func (n *node) forget() {
	if n.supervision != nil {
		n.newTerm()
		n.step, n.intact = failover.RepairStep, !n.enrolled
		n.fenced = n.fenced || n.enrolled && n.upstream == nil
	}
}

func (n *node) newTerm() {
	clear(n.grants)
	clear(n.acked)
	n.termFrom, n.leasedOnce = n.w.now, false
}

func (n *node) obeyAsPicket(o failover.Order) error {
	if o.Action == failover.SetMembers {
		return n.setMembers(o)
	}
	if o.Epoch < n.epoch || o.Epoch == n.epoch && o.Step < n.step {
		return failover.ErrStale
	}
	n.epoch, n.step = o.Epoch, o.Step
	if o.Action == failover.Fence {
		n.fenced = true
		n.unlink()
		return nil
	}
	n.reconfigure(o)
	n.newTerm()
	n.fenced, n.pausedUntil = o.Action == failover.Hold, 0
	n.w.after(2*n.w.delay(), n.replicate)
	if o.Action == failover.Promote {
		n.intact = true
		if last := n.lastMark(); last.members != nil {
			n.append(&entry{epoch: n.epoch, members: last.members, previous: last.previous})
		}
	}
	return nil
}

func (n *node) setMembers(o failover.Order) error {
	last := n.lastMark()
	if slices.Equal(last.members, o.Members) {
		return nil
	}
	if o.Epoch != n.epoch || n.upstream != nil || n.fenced || last.previous != nil ||
		last.members != nil && n.committed() <= slices.Index(n.log, last) {
		return errNotNow
	}
	previous := last.members
	if previous == nil {
		previous = []string{n.addr}
	}
	n.enrolled = true
	n.append(&entry{epoch: n.epoch, members: o.Members, previous: previous})
	return nil
}

func (n *node) maySync(up *node, partial bool) bool {
	if n.supervision == nil {
		return true
	}
	unproven := !up.intact || up.leased() && up.upstream == nil && !up.leasedOnce && !up.fenced
	return (!n.enrolled || up.epoch >= n.epoch) && (partial || !unproven || len(n.log) == 0)
}

func (n *node) acknowledge(up *node) {
	if n.supervision == nil {
		return
	}
	n.intact = n.intact || up.intact
	if mark := n.lastMark(); mark.members != nil {
		n.enrolled, n.epoch = true, max(n.epoch, mark.epoch)
	}
	if up.upstream != nil {
		return
	}
	if !up.fenced && up.leasedOnce {
		n.promiseUntil = n.w.now + up.leaseLength
	}
	up.acked[n.addr] = ack{len(n.log), n.w.now}
	last := up.lastMark()
	if done := up.committed(); last.members != nil && last.epoch == up.epoch && done > slices.Index(up.log, last) {
		n.w.commits(up, done)
		if last.previous != nil && !up.fenced {
			up.append(&entry{epoch: up.epoch, members: last.members})
		}
	}
}

// committed is how much of the log a majority of each member set holds.
func (n *node) committed() int {
	done, last := len(n.log), n.lastMark()
	for _, set := range [][]string{last.members, last.previous} {
		var offsets []int
		for _, id := range set {
			if offsets = append(offsets, n.acked[id].offset); id == n.addr {
				offsets[len(offsets)-1] = len(n.log)
			}
		}
		if slices.Sort(offsets); len(offsets) > 0 {
			done = min(done, offsets[(len(offsets)-1)/2])
		}
	}
	return done
}

func (n *node) grant(sentinel string, l wire.Lease) (token int64) {
	if issued := time.Duration(l.Token); issued > n.termFrom && l.Length > 0 && l.ConfigEpoch >= n.epoch && n.upstream == nil {
		n.grants[sentinel] = issued + l.Length
		n.voters, n.replicas, n.leaseLength = max(n.voters, l.Voters), max(n.replicas, l.Replicas), l.Length
		if !n.leasedOnce && n.holdsLease() {
			n.leasedOnce = true
			for id, a := range n.acked {
				n.acked[id] = ack{offset: a.offset} // it promised nothing
			}
		}
		n.w.checkOneWriter()
	}
	return int64(n.w.now) + 1
}

func (n *node) holdsLease() bool {
	count := 0
	for _, until := range n.grants {
		if until > n.w.now {
			count++
		}
	}
	return count > n.voters/2
}

func (n *node) writable() bool {
	switch {
	case n.down || n.upstream != nil || n.isFenced():
		return false
	case !n.leased() || n.holdsLease():
		return true
	}
	promised := 0
	for _, a := range n.acked {
		if a.at+n.leaseLength > n.w.now {
			promised++
		}
	}
	return n.leasedOnce && promised >= max(n.replicas, len(n.acked), 1)
}

func (n *node) report() *failover.Supervision {
	if n.supervision == nil {
		return nil
	}
	mark := n.lastMark()
	return &failover.Supervision{
		NodeID: n.addr, Epoch: n.epoch, DataEpoch: mark.epoch, Fenced: n.fenced, Intact: n.intact, Leased: n.leased(),
		Promise: max(n.promiseUntil-n.w.now, 0) * 21 / 20, Members: mark.members, PreviousMembers: mark.previous,
	}
}

// canSpare reports whether a majority would still have its data without n,
// which is the condition of quorum durability.
func (w *world) canSpare(n *node) bool {
	for _, holder := range w.nodes {
		mark := holder.lastMark()
		for _, set := range [][]string{mark.members, mark.previous} {
			intact := 0
			for _, id := range set {
				if other := w.node(id); other != n && other.intact {
					intact++
				}
			}
			if set != nil && intact <= len(set)/2 {
				return false
			}
		}
	}
	return true
}
