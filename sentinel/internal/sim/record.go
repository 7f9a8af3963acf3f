package sim

import (
	"slices"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// These checks are on the record itself. A fault in keeping it loses writes
// only if several more follow, which few seeds would bring about.

// checkRestored checks that a sentinel that has just started knows the histories that it stored.
func (w *world) checkRestored(s *sentinel) {
	if restored := s.group.Durable().Memory.Chain; len(restored) < len(s.stored.Memory.Chain) {
		w.fail("%s restarts with %d of the %d histories that it stored", s.id, len(restored), len(s.stored.Memory.Chain))
	}
}

// checkGrant checks that a voter stops renewing a lease when it votes.
func (w *world) checkGrant(s *sentinel, l *wire.Lease) {
	if l != nil && l.Length > 0 && l.ConfigEpoch < s.stored.VoteEpoch {
		w.fail("%s renews the lease of epoch %d after its vote in epoch %d", s.id, l.ConfigEpoch, s.stored.VoteEpoch)
	}
}

// checkConsent checks a record that s is about to store against the other disks,
// for as long as none of those has been lost.
func (w *world) checkConsent(s *sentinel, d group.Durable) {
	if w.electionsHold() && !w.forgotHints && w.lostNodeStates == 0 {
		w.checkVotersConsent(s, d)
		w.checkMembersConsent(s, d)
	}
}

func (w *world) checkVotersConsent(s *sentinel, d group.Durable) {
	before, after := s.stored.Electorate, d.Electorate
	if !after.Version().Settled || after.By != d.Identity || after.Version() == before.Version() {
		return
	}
	old := before.Set
	if before.Changing() {
		old = before.Previous
	}
	unaware := slices.DeleteFunc(slices.Clone(old), func(v protocol.Voter) bool {
		return slices.ContainsFunc(w.sentinels, func(other *sentinel) bool {
			return other.stored.Identity == v.Identity && (other == s || other.stored.Electorate.Ballot >= after.Ballot)
		})
	})
	if 2*len(unaware) > len(old) {
		w.fail("%s changes the voters, although %d of the %d old ones have not stored that", s.id, len(unaware), len(old))
	}
}

func (w *world) checkMembersConsent(s *sentinel, d group.Durable) {
	for _, old := range s.stored.Memory.Hints {
		if old.Member == "" || slices.Contains(w.dropped, old.Member) || slices.ContainsFunc(d.Memory.Hints, func(h failover.Hint) bool { return h.Addr == old.Addr }) {
			continue
		}
		if !slices.ContainsFunc(w.nodes, func(n *node) bool { return !n.disk.state.Entry.Includes(old.Member) }) {
			w.fail("%s forgets %s, which every node still counts as a member", s.id, old.Addr)
		}
	}
}
