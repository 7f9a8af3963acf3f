package election

import (
	"slices"
	"time"
)

// maxEpoch keeps a corrupt message from exhausting the epochs.
const maxEpoch = 1 << 62

// Vote is a sentinel's latest vote. For is empty when only the epoch is known.
type Vote struct {
	Epoch uint64
	For   string
}

// Claim is what a sentinel asks of the others, in the epoch of its own vote.
type Claim int

// The claims.
const (
	None      Claim = iota
	Candidate       // asks for votes
	Leader          // won, and is at work
)

// Message is all that one sentinel tells another about an election.
type Message struct {
	From  string
	Vote  Vote
	Claim Claim
	// AsOf is when the receiver sent the newest message that the sender had
	// seen, on the receiver's clock. A term counts from it, so a delayed
	// reply extends nothing.
	AsOf time.Time
}

// Want says whether the caller needs a leader.
type Want int

// The wants.
const (
	Nothing Want = iota
	InTurn       // the others will notice too, so wait for our turn
	AtOnce       // only this sentinel was asked
)

// Ready is what happened in a call, and so what the caller must do.
type Ready struct {
	// Voted means that Vote changed and must be stored before anything is sent.
	Voted bool
	// Changed means that Message changed.
	Changed    bool
	Campaigned bool
	Won        bool
	// Lost means that a campaign failed or a term ended.
	Lost bool
	// Wake is when to call Tick again; zero for never.
	Wake time.Time
}

// Config is what an Election starts from.
type Config struct {
	Self string
	// Epoch and Vote are as last stored.
	Epoch uint64
	Vote  Vote
}

// received is a peer's latest message, and when it came.
type received struct {
	Message
	at time.Time
}

// Election is one sentinel's part in the elections of one group.
type Election struct {
	self  string
	epoch uint64 // the highest seen anywhere
	vote  Vote
	// decidedEpoch is the highest epoch that needs no leader any more.
	decidedEpoch uint64
	role         Claim     // changed only by become
	since        time.Time // when the role was taken
	peers        map[string]received

	// We follow a candidate or a leader until followUntil, and vote for no other
	// meanwhile. Raft calls this leader stickiness.
	following   string
	followUntil time.Time

	backoffUntil time.Time // no campaign before this
	backoffFor   string    // the Redis Sentinel that the backoff is for, if any
	turnAt       time.Time
	losses       int
	lostAfter    time.Duration // how long the last lost campaign took
}

// New returns an Election with no claim.
func New(cfg Config) *Election {
	return &Election{
		self: cfg.Self, vote: cfg.Vote, epoch: max(cfg.Epoch, cfg.Vote.Epoch),
		peers: make(map[string]received),
	}
}

// Epoch is the highest epoch seen.
func (e *Election) Epoch() uint64 { return e.epoch }

// Vote is this sentinel's latest vote.
func (e *Election) Vote() Vote { return e.vote }

// Message is what to tell the other voters. The receiver fills in AsOf.
func (e *Election) Message() Message { return Message{From: e.self, Vote: e.vote, Claim: e.role} }

// Following is the candidate or leader that this sentinel stands behind,
// itself included; empty if there is none.
func (e *Election) Following(now time.Time) string {
	switch {
	case e.role != None:
		return e.self
	case now.Before(e.followUntil):
		return e.following
	case now.Before(e.backoffUntil):
		return e.backoffFor
	}
	return ""
}

// Supporters are the ids that voted for this sentinel in its epoch, sorted.
func (e *Election) Supporters() []string {
	ids := []string{e.self}
	for id, peer := range e.peers {
		if peer.Vote == (Vote{e.vote.Epoch, e.self}) {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// Observe records that an epoch is in use, so that the next campaign is above it.
// It reports whether the epoch is plausible.
func (e *Election) Observe(epoch uint64) bool {
	if epoch >= maxEpoch {
		return false
	}
	e.epoch = max(e.epoch, epoch)
	return true
}

// Settle records that the leader of epoch has named a primary. That ends every
// claim, and our support for any, since all were about the primary before.
func (e *Election) Settle(epoch uint64) {
	e.Observe(epoch)
	e.decidedEpoch = max(e.decidedEpoch, epoch)
	e.become(None)
	e.losses = 0
	e.followUntil, e.backoffUntil, e.turnAt = time.Time{}, time.Time{}, time.Time{}
	for id, peer := range e.peers {
		peer.Claim = None
		e.peers[id] = peer
	}
}

// Resign gives up the claim, and starts no campaign before until.
func (e *Election) Resign(until time.Time) {
	e.become(None)
	e.turnAt = time.Time{}
	e.backoffUntil, e.backoffFor = until, ""
}

// Seize takes the next epoch without an election, for an operator who asked
// for that. The caller must store the vote. There is no claim and no term.
func (e *Election) Seize() uint64 {
	e.become(None)
	e.epoch++
	e.castVote(Vote{e.epoch, e.self})
	return e.epoch
}

// Forget drops what is known of a sentinel that is no longer a voter.
func (e *Election) Forget(id string) { delete(e.peers, id) }
