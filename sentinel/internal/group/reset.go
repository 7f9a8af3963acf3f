package group

import (
	"slices"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
)

// SENTINEL RESET forgets the nodes and the sentinels that do not answer, and the
// nodes that were taken out by hand. A guarded group's promises rest on those
// sets, so there it only proposes, and the change needs the old set's consent.

// resetWindow is how long a proposal stands.
const resetWindow = 30 * time.Second

type resetState struct {
	resetAt time.Time
	// forgotten lists the nodes that the latest RESET has dropped with consent.
	forgotten []string
}

func (g *Group) resetting() bool { return g.now.Sub(g.resetAt) < resetWindow }

// hasForgotten reports whether a peer that names a node may only be slower to forget it.
func (g *Group) hasForgotten(addr string) bool {
	return g.resetting() && slices.Contains(g.forgotten, addr)
}

func (g *Group) reset() {
	g.emit("+reset-master", g.describe(g.primary))
	g.problems = slices.DeleteFunc(g.problems, func(p problem) bool { return p.Past })
	if !g.resetting() {
		g.forgotten = nil
	}
	g.resetAt = g.now
	g.refresh()

	if g.refuseReset() {
		return
	}
	for _, p := range slices.Clone(g.peers) {
		switch {
		case p.reachable:
		case g.voters.Recorded():
			g.forgetPeer(p)
		default:
			g.removePeer(p)
		}
	}
	guarded, serving := g.topology.Guarded(), g.topology.Settled()
	for _, n := range slices.Clone(g.nodes) {
		switch {
		case n == g.primary || !g.forgettable(n):
		case !guarded:
			g.removeNode(n)
		case g.settings.QuorumDurability && g.primary.Hint().Member == "" && g.StockNode() == "":
			g.incident(view.ProblemResetRefused, n.Addr, "SENTINEL RESET keeps %s: the quorum has yet to form, and needs a majority "+
				"of all the nodes; to form it of fewer, set durability to async for the RESET", n.Addr)
		case serving:
			n.leaving = true
		default:
			g.incident(view.ProblemResetRefused, n.Addr, "SENTINEL RESET keeps %s: while no primary serves, "+
				"it may hold the only copy of acknowledged writes", n.Addr)
		}
	}
}

// refuseReset withdraws the proposal, if no majority is there to consent.
func (g *Group) refuseReset() (refused bool) {
	if !g.voters.Recorded() || g.majorityAnswers() {
		return false
	}
	reachable, needed, _ := g.countVoters()
	g.resetAt, g.leaving = time.Time{}, nil
	g.incident(view.ProblemResetRefused, "", "SENTINEL RESET changed nothing: this group's guarantees need the consent of "+
		"a majority of its voters, and %d of the %d needed answer%s", reachable, needed, g.absentees())
	return true
}

func (g *Group) forgettable(n *node) bool {
	return n.Health <= failover.Flaky || g.topology.Foreign(n.Node) || g.topology.Detached(n.Node)
}

// finishReset forgets the nodes that had to wait: for their report, or for consent.
func (g *Group) finishReset() {
	// Voters that had only just failed seemed to answer at first.
	if g.now.Sub(g.resetAt) < g.settings.DownAfter && g.votersAt.Before(g.resetAt) {
		g.refuseReset()
	}
	if g.phase != idle {
		return
	}
	for i := len(g.nodes) - 1; i >= 0; i-- {
		n := g.nodes[i]
		// The report that RESET asked for may be the first to show the node detached.
		justDetached := n.ReportedAt.Sub(g.resetAt).Abs() < refreshLimit && g.topology.Detached(n.Node)
		n.leaving = g.resetting() && n != g.primary && (justDetached || (n.leaving && g.forgettable(n)))
		if !n.leaving || n.Hint().Member != "" { // a member stays until the primary has committed its leaving
			continue
		}
		if !g.topology.Guarded() || (g.topology.Settled() && g.majorityConfirms(anyone)) {
			g.removeNode(n)
			g.forgotten = append(g.forgotten[max(len(g.forgotten)-maxNodes, 0):], n.Addr)
		}
	}
}
