package failover

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/protocol"
)

// One procedure says whether a primary may be named, and from which copies. It
// serves a failover, a switchover and the check on a restarted primary alike.
//
//  1. It goes on if a node can vouch that nothing is missing: one that is in sync
//     and has lost nothing or, under a quorum, intact members that meet every majority.
//  2. Otherwise it waits for every node that could hold more, and then takes the
//     best copy. That is an unclean recovery, so it always ends once all are back.
//  3. Where nothing was promised, it waits only down-after if a node that was in
//     sync has data but no position. That is a guess.
//
// It is computed from the Memory and the latest reports each time, and never kept.
type assessment struct {
	ranked []Candidate
	quorum bool
	// wait is set while no primary may be named.
	wait error
	// unclean is set in steps 2 and 3, and says which nodes hold what.
	unclean string
	// mayGuess means that step 3 will end the wait.
	mayGuess bool
	// reform means that every member has answered, and those that are left are to be the quorum.
	reform bool
}

// assess leaves out the nodes that have failed an order.
func (t *Topology) assess(kind Kind, failed map[string]error) assessment {
	a := assessment{quorum: t.underQuorum(), ranked: make([]Candidate, 0, len(t.nodes))}
	for _, n := range t.nodes {
		if n != t.primary || n.answers() {
			a.ranked = append(a.ranked, t.examine(n, a.quorum, failed[n.Addr]))
		}
	}
	vouched := slices.ContainsFunc(a.ranked, trusted)
	var shortfall error
	if a.quorum {
		shortfall = cmp.Or(t.meetsEveryMajority(a.ranked), t.hasIntactLeader(a.ranked))
		vouched = shortfall == nil
	}
	var absent []string
	if !vouched {
		t.placeByHints(a.ranked, a.quorum)
		absent = t.absent(a)
		guessed := false
		for _, c := range a.ranked {
			if c.usable && c.kind == unknown && c.class == known && !t.Guarded() {
				a.mayGuess = true
				guessed = guessed || c.node.ReportedAt.Sub(c.node.servingSince) >= t.Config.DownAfter
			}
		}
		if len(absent) == 0 || guessed || t.cacheHasWaited(a.ranked) {
			absent, a.unclean = nil, holdings(a.ranked)
		}
	}
	if best, ok := mostAdvanced(a.ranked, trusted); a.quorum && ok && vouched {
		p := best.node.Report.Picket
		// A member that is being dropped could still lead, without the writes of a quorum that is formed behind its back.
		allAnswered := len(t.absent(a)) == 0 && t.unplaced(p, p.PreviousMembers) == 0
		a.reform = t.cannotCommit(p) && allAnswered
	} else {
		a.reform = a.quorum && a.unclean != ""
	}
	// A node of the first release takes no members with its promotion.
	a.reform = a.reform && !slices.ContainsFunc(a.ranked, func(c Candidate) bool {
		return c.node == t.primary && vouched && c.usable && c.node.Report.Picket.Protocol < protocol.Version
	})
	t.judgeFitness(a, kind, vouched, len(absent) == 0)
	sortCandidates(a.ranked)
	if len(absent) > 0 {
		a.wait = fmt.Errorf("%w; waiting for %s, which may hold more", noCandidate(a.ranked), strings.Join(absent, ", "))
		if shortfall != nil {
			a.wait = fmt.Errorf("%v: %w", shortfall, a.wait)
		}
	}
	return a
}

// cacheHasWaited reports whether nothing was promised, every node that answers
// is blank, and the others have been away for so long that they are out of sync.
// They may never return: their addresses can have changed in the restart.
func (t *Topology) cacheHasWaited(ranked []Candidate) bool {
	p := t.primary
	holdsData := func(c Candidate) bool { return c.usable && c.kind != blank }
	listed := func(addr string) bool { n := t.Node(addr); return n != nil && n.answers() }
	// A replica that waits for the primary shows that the group has been started anew.
	restartedWhole := slices.ContainsFunc(p.Report.Replicas, listed) || slices.ContainsFunc(ranked, func(c Candidate) bool { return c.usable && c.node != p })
	return !t.Guarded() && p.answers() && t.restarted() && restartedWhole && !slices.ContainsFunc(ranked, holdsData) &&
		p.ReportedAt.Sub(p.runSeenAt) > outdatedAfter*t.Config.DownAfter
}

// absent lists the nodes that an unclean recovery waits for.
func (t *Topology) absent(a assessment) (absent []string) {
	for _, n := range t.nodes {
		mayHoldMore := n == t.primary || n.inSync()
		if a.quorum {
			mayHoldMore = t.mayBeMember(n)
		}
		if mayHoldMore && !slices.ContainsFunc(a.ranked, func(c Candidate) bool { return c.node == n && c.answered }) {
			absent = append(absent, n.Addr)
		}
	}
	// The best copy may name members whose addresses this sentinel has not learned.
	if best, ok := mostAdvanced(a.ranked, usable); ok && a.quorum && len(absent) == 0 {
		p := best.node.Report.Picket
		recordIsNewer := p.DataEpoch < t.epoch && t.primary.hint.Member != "" && len(t.recordedMembers()) > 1
		if count := t.unplaced(p, p.Members); count > 0 && !recordIsNewer {
			absent = append(absent, fmt.Sprintf("%d members at addresses that are not known", count))
		}
	}
	return absent
}

// placeByHints ranks the copies without a position by what they were last seen to hold.
func (t *Topology) placeByHints(ranked []Candidate, quorum bool) {
	var mostKeys, epoch int64
	for _, c := range ranked {
		if c.usable {
			mostKeys = max(mostKeys, c.node.Report.Keys)
		}
		if c.kind == known {
			epoch = max(epoch, c.standing.Held)
		}
	}
	for i := range ranked {
		c := &ranked[i]
		if c.kind != unknown {
			continue
		}
		n := c.node
		// Recorded is below that of any known copy, and orders the unknown.
		c.standing = protocol.Standing{Held: n.hint.Held, Recorded: -2, Offset: n.Report.Offset}
		switch {
		case n == t.primary:
			c.standing.Held, c.standing.Recorded = t.mostHeld(), 0
		case n.Report.Primary && n.Deliberate():
			c.standing.Held, c.standing.Recorded = t.mostHeld(), -1
		}
		if r := &n.Report; r.Picket != nil && r.Lineage.Parent != "" {
			c.standing.Held = min(c.standing.Held, r.Lineage.Fork) // its offsets run on through restarts, although their ties are lost
		}
		if quorum {
			c.standing = protocol.Standing{Held: epoch, Recorded: 1, Offset: c.standing.Held - 1}
		}
		// Whatever the hint says, a node with under half of another's keys has lost most of them.
		if n.inSync() && n.Report.Keys >= mostKeys/2 {
			c.class = known
		}
	}
}

// judgeFitness says which nodes may lead.
func (t *Topology) judgeFitness(a assessment, kind Kind, vouched, mayGoOn bool) {
	var members []string
	if best, ok := mostAdvanced(a.ranked, trusted); ok && a.quorum && vouched {
		members = best.node.Report.Picket.Members
	}
	for i := range a.ranked {
		c := &a.ranked[i]
		switch {
		case !c.usable:
		case a.quorum && vouched && !c.trusted && kind != Forced:
			c.usable, c.Unfit = false, c.doubt // the intact members hold all that counts
		case t.barred(c.node) != "":
			c.Unfit = t.barred(c.node)
		case len(members) > 0 && !slices.Contains(members, c.node.hint.NodeID):
			c.Unfit = "is not yet a member of the durability quorum"
		case !mayGoOn && c.trusted:
			c.Unfit = "is intact, but another member may hold more"
		case !mayGoOn:
			c.Unfit = c.doubt
		}
	}
	// A node that cannot vouch for itself may lead only if none that may lead holds more.
	bar, ok := mostAdvanced(a.ranked, func(c Candidate) bool { return fit(c) && c.trusted && vouched })
	switch {
	case ok:
	case vouched && len(t.absent(a)) > 0:
		// Only a node that may not lead can vouch. Copying it over another waits until all have answered.
		bar, _ = mostAdvanced(a.ranked, trusted)
	default:
		bar, _ = mostAdvanced(a.ranked, fit)
	}
	for i := range a.ranked {
		c := &a.ranked[i]
		if fit(*c) && !(c.trusted && vouched) && c.lacks(bar) {
			c.Unfit = cmp.Or(c.doubt, "holds less than "+bar.Addr)
		}
		invariant.Check(c.usable || !fit(*c), "a node whose data cannot be used may not lead")
	}
}

// holdings says which nodes hold what.
func holdings(ranked []Candidate) string {
	var parts []string
	for _, c := range ranked {
		if c.usable {
			parts = append(parts, c.Addr+" "+c.holding())
		}
	}
	return cmp.Or(strings.Join(parts, "; "), "no node holds the group's data")
}

func (c Candidate) holding() string {
	r := &c.node.Report
	switch c.kind {
	case blank:
		return "has lost its data"
	case unknown:
		return fmt.Sprintf("has %d keys and no position, so its place is a guess", r.Keys)
	}
	return fmt.Sprintf("has %d keys, at offset %d of history %.8s", r.Keys, r.Offset, r.Lineage.ID)
}

// Holdings says what each node that answers holds, for an operator who must decide.
func (t *Topology) Holdings() string { return holdings(t.assess(Forced, nil).ranked) }
