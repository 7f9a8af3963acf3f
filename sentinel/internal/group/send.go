package group

import (
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	busyStatePeriod = 100 * time.Millisecond
	downStatePeriod = 250 * time.Millisecond
	idleStatePeriod = 5 * time.Second
	firstHelloGap   = 50 * time.Millisecond
	routineGrid     = 500 * time.Millisecond
)

// sendSchedule times what this sentinel sends to the others.
type sendSchedule struct {
	boot  time.Time
	stamp int64
	// stateChanged means that our state has changed in a way that the fleet needs at once.
	stateChanged bool
	sentAt       time.Time
	// pollAt is when we last asked every voter to confirm; pollUnsent, that the
	// question is still to be sent; pollAwaited, that someone waits for the answer.
	pollAt                  time.Time
	pollUnsent, pollAwaited bool
	helloAt                 time.Time
	helloGap                time.Duration
}

// sendPeerState sends our state to the peers that are due it, by the route that each understands.
func (g *Group) sendPeerState() {
	if !g.pollAwaited {
		g.pollAt = time.Time{}
	}
	claiming := g.candidateOrLeader() || g.ballots.Message().Claim != election.None
	period := idleStatePeriod
	if claiming || g.phase != idle {
		period = busyStatePeriod
	} else if g.cause != notDown {
		period = max(downStatePeriod, g.leastGap())
	}
	everyone := g.stateChanged || g.pollUnsent || g.due(onGrid(g.sentAt, period))
	if everyone {
		g.sentAt = g.now
		g.wakeAt(onGrid(g.now, period))
	}
	var state wire.PeerState
	var memory failover.Memory
	for _, p := range g.peers {
		if p.link.Stock {
			g.sendDownQuery(p)
		} else if everyone || p.needsState {
			if state.From == "" {
				state, memory = g.PeerState(), g.topology.Memory()
				state.WantsReply, state.Reaches = everyone && (claiming || g.pollUnsent), g.reaches()
			}
			state.Echo, state.Detail = p.state.Stamp, &wire.Detail{To: p.Addr, Memory: memory, Voters: g.voters, Bound: g.bound}
			g.out.PeerStates = append(g.out.PeerStates, PeerMessage{p.Addr, state})
		}
		p.needsState = false
	}
	// A voter that only gossip reaches needs our "down" repeated too.
	repeatsDown := everyone && g.cause != notDown && !claiming
	if g.stateChanged || repeatsDown {
		gossip := state
		if gossip.From == "" {
			gossip = g.PeerState()
		}
		gossip.Echo, gossip.WantsReply, gossip.Reaches, gossip.Detail = 0, false, nil, nil
		g.out.Gossip = &gossip
	}
	g.stateChanged, g.pollUnsent, g.pollAwaited = false, false, false
	g.sendHello()
}

// onGrid is period after last, or if that is long, a little less: on a grid, the
// routine messages of many groups share one wake-up of each process.
func onGrid(last time.Time, period time.Duration) time.Time {
	next := last.Add(period)
	if period <= 2*routineGrid {
		return next
	}
	return next.Add(-time.Duration(next.UnixNano()) % routineGrid)
}
