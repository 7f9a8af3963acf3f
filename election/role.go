package election

import (
	"time"

	"github.com/picket-ha/picket/internal/invariant"
)

// The role is Raft's: None is a follower. A sentinel's role is also what it
// claims in its messages.

// mayBecome lists the changes of role: a follower campaigns, a candidate wins,
// and anyone may step down.
func (c Claim) mayBecome(next Claim) bool {
	switch next {
	case Candidate:
		return c == None
	case Leader:
		return c == Candidate
	default:
		return next == None
	}
}

// become is the only place where the role changes.
func (e *Election) become(next Claim) {
	invariant.Check(e.role.mayBecome(next), "a sentinel goes from follower to candidate to leader")
	invariant.Check(next == None || e.vote.For == e.self, "a candidate or a leader has voted for itself")
	e.role = next
}

// stepDown ends our campaign or our term, if there is one.
func (e *Election) stepDown(out *Ready) {
	if e.role != None {
		out.Lost, out.Changed = true, true
	}
	e.become(None)
	e.turnAt = time.Time{}
}
