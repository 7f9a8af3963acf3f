package web

import (
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/view"
)

// health is a group in one word and one sentence.
type health struct {
	State  string `json:"state"`
	Reason string `json:"reason"`
}

// obstacles are the problems that say why a primary that is down stays in place.
var obstacles = []string{
	view.ProblemStateFile, view.ProblemNoQuorum, view.ProblemNoMajority, view.ProblemNoCandidate, view.ProblemMaintenance,
}

// judge gives the gravest thing that is true of the group.
func judge(g *view.Group, s summary) health {
	is := func(state, format string, args ...any) health { return health{state, fmt.Sprintf(format, args...)} }
	open := view.Open(g.Problems)
	obstacle := slices.IndexFunc(open, func(p view.Problem) bool { return slices.Contains(obstacles, p.Code) })
	down := g.Primary.Down()
	switch {
	case down && obstacle >= 0:
		return is("down", "The primary %s is down; %s.", s.Primary, open[obstacle].Text)
	case g.Leader != "" || g.FailoverState != "":
		return is("failing-over", "An election or a change of primary is under way.")
	case down:
		return is("down", "The primary %s is down.", s.Primary)
	case g.Primary.LastOKReply.IsZero():
		return is("at-risk", "The primary %s has not answered yet.", s.Primary)
	case s.VotersReachable < s.VotersNeeded:
		return is("at-risk", "No failover is possible: %d of %d sentinels can vote, and it takes %d.", s.VotersReachable, s.Voters, s.VotersNeeded)
	case s.Replicas == 0:
		return is("at-risk", "No failover is possible: the primary has no replica.")
	case s.ReplicasPromotable == 0:
		return is("at-risk", "No failover is possible: no replica may be promoted.")
	case g.Maintenance:
		return is("maintenance", "Automatic failovers and repairs are held.")
	case len(open) > 0:
		return is("degraded", "%s.", open[0].Text)
	case s.ReplicasLinked < s.Replicas:
		return is("degraded", "Only %d of %d replicas are following.", s.ReplicasLinked, s.Replicas)
	case s.VotersReachable < s.Voters:
		return is("degraded", "Only %d of %d sentinels answer.", s.VotersReachable, s.Voters)
	}
	return is("healthy", "Ready to fail over: %d of %d replicas could take over, and %d of %d sentinels can vote.",
		s.ReplicasPromotable, s.Replicas, s.VotersReachable, s.Voters)
}
