package group

import (
	"time"

	"github.com/picket-ha/picket/monitor"
)

// A group in trouble probes in haste, and elects in turns a few milliseconds
// apart. A thousand that did so together would starve each other, miss their
// deadlines and try yet harder. So each slows down by how many others there are.
const (
	turnPerGroup = 3 * time.Millisecond
	gapPerGroup  = 3 * time.Millisecond
	maxLoadDelay = 2 * time.Second
	// maxLeading is how many groups a sentinel campaigns for or leads at once. The
	// rest wait: taking all together would let every election run out of time.
	maxLeading = 32
	// leadingFor is how long one counts among those. After that it is taken to be
	// waiting for a node, and must not keep healthier groups waiting too.
	leadingFor = 5 * time.Second
)

// Load counts the groups of a sentinel that need more than routine work.
type Load struct {
	// Failing groups have a primary that lately stopped answering.
	Failing int
	// Unsettled groups have just started, or have a node that does not answer.
	Unsettled int
	// Leading groups have lately had this sentinel campaign, and have no new primary yet.
	Leading int
}

// Replace returns c with one group's part changed from old to part.
func (c Load) Replace(old, part Load) Load {
	return Load{
		Failing:   c.Failing - old.Failing + part.Failing,
		Unsettled: c.Unsettled - old.Unsettled + part.Unsettled,
		Leading:   c.Leading - old.Leading + part.Leading,
	}
}

// Load is this group's own part, as of the last Step.
func (g *Group) Load() (part Load) {
	down := g.primary.downSince
	longDown := !down.IsZero() && g.now.Sub(down) >= eagerFor
	if g.primarySuspect && !longDown {
		part.Failing = 1
	}
	unsettled := g.primarySuspect || g.now.Sub(g.boot) < g.settings.InfoPeriod
	for _, n := range g.nodes {
		unsettled = unsettled || n.result != monitor.Valid
	}
	if unsettled {
		part.Unsettled = 1
	}
	if g.candidateOrLeader() && g.now.Sub(g.campaignedAt) < leadingFor {
		part.Leading = 1
	}
	return part
}

// mustQueue reports whether a new campaign has to wait, and if so looks again soon.
func (g *Group) mustQueue() bool {
	const looksPerGap = 8
	if g.candidateOrLeader() || g.world.Load().Leading < maxLeading {
		return false
	}
	g.wakeAt(g.now.Add(max(g.leastGap()/looksPerGap, baseStagger)))
	return true
}

// turnDelay is the extra time between two sentinels' turns to campaign.
func (g *Group) turnDelay() time.Duration { return spread(g.world.Load().Failing, turnPerGroup) }

// leastGap is the shortest wait between redials, and between INFOs, hellos or
// peer states that come ahead of their routine.
func (g *Group) leastGap() time.Duration { return spread(g.world.Load().Unsettled, gapPerGroup) }

func spread(groups int, each time.Duration) time.Duration {
	return min(time.Duration(max(groups-1, 0))*each, maxLoadDelay)
}
