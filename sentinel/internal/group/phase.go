package group

import "github.com/picket-ha/picket/internal/invariant"

// phase is a sentinel's part in a failover. The election comes before it, and
// has roles of its own.
type phase int

const (
	idle       phase = iota // it runs no attempt
	promoting               // it leads, and has not named a primary yet
	repointing              // it has named one, and points the other nodes at it
)

// setPhase is the only place where the phase changes.
func (g *Group) setPhase(next phase) {
	var allowed bool
	switch next {
	case promoting:
		allowed = g.phase == idle
	case repointing:
		allowed = g.phase == promoting
	case idle:
		allowed = g.phase != idle
	}
	invariant.Check(allowed, "a group goes from idle to promoting, perhaps to repointing, and back to idle")
	g.phase = next
}

// phase is what the peer's latest state shows. A leader has named a primary
// once its config has the epoch of its vote.
func (p *peer) phase() phase {
	switch {
	case !p.state.FailingOver:
		return idle
	case p.state.ConfigEpoch < p.state.VoteEpoch:
		return promoting
	}
	return repointing
}

// peerIn finds a peer that shares our config epoch, and was lately in the phase.
func (g *Group) peerIn(wanted phase) *peer {
	for _, p := range g.peers {
		if p.phase() == wanted && p.state.ConfigEpoch == g.configEpoch && !g.due(p.receivedAt.Add(g.fleet.Patience())) {
			return p
		}
	}
	return nil
}

// failoverInProgress reports whether anyone, as far as we know, is changing the primary.
func (g *Group) failoverInProgress() bool {
	return g.phase == promoting || g.election.Following(g.now) != "" || g.peerIn(promoting) != nil
}
