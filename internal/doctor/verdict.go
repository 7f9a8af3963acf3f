package doctor

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

// obstruct adds a finding that would stop a failover.
func (e *exam) obstruct(f Finding) {
	e.add(f)
	e.obstacles = append(e.obstacles, f.Cause)
}

// successor ranks as both kinds of sentinel do: by priority, data and run ID.
func (e *exam) successor() (view.Node, bool) {
	fit := e.best.Promotable()
	if len(fit) == 0 {
		return view.Node{}, false
	}
	return slices.MinFunc(fit, func(a, b view.Node) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(a.LagBytes, b.LagBytes), cmp.Compare(a.RunID, b.RunID))
	}), true
}

func (e *exam) verdict() Verdict {
	v := Verdict{Group: e.group.Name, Primary: e.best.PrimaryAddr(), Obstacles: e.obstacles}
	next, ok := e.successor()
	if addr := next.Addr(); ok && !e.obeys(addr) {
		v.Obstacles = append(v.Obstacles, addr+" is next in line, and the sentinels may not promote it")
	}
	if len(v.Obstacles) == 0 {
		v.Obstacles = e.reportedObstacles()
	}
	if v.CanFailOver = len(v.Obstacles) == 0; v.CanFailOver {
		v.Successor, v.Loss = next.Addr(), e.loss(next)
	}
	return v
}

// reportedObstacles are what only the sentinels know of, and so many report
// that the rest could not elect a leader.
func (e *exam) reportedObstacles() (causes []string) {
	blocking := []string{view.ProblemNoCandidate, view.ProblemNoMajority, view.ProblemStateFile}
	for _, f := range e.findings {
		refusedAnOrder := f.Code == view.ProblemACL && e.best.Primary.Down()
		if !f.Past && (refusedAnOrder || slices.Contains(blocking, f.Code) && e.best.Usable()-len(f.SeenBy) < e.best.Needed()) {
			causes = append(causes, f.Cause)
		}
	}
	if len(e.group.Who(func(v survey.View) bool { return !e.tilted(v.Sentinel) })) == 0 {
		causes = append(causes, "every sentinel is in TILT mode")
	}
	return causes
}

func (e *exam) tilted(addr string) bool {
	return slices.ContainsFunc(e.fleet.Sentinels, func(s *survey.Sentinel) bool { return s.Addr == addr && s.Tilt })
}

func (e *exam) loss(next view.Node) string {
	if e.best.Primary.Members > 0 && !e.found("", view.ProblemDurability) {
		return "no acknowledged write, since durability is quorum"
	}
	if !e.allPicket() && !next.LinkUp && next.LinkDownMs < 0 {
		return "perhaps everything: that replica has not synced since it started"
	}
	lag, holder := next.LagBytes, "it has not received"
	if e.allPicket() { // it levels the winner with the most advanced replica first
		holder = "no replica has received"
		for _, n := range e.best.Replicas {
			if n.LinkUp && !n.Down() {
				lag = min(lag, n.LagBytes)
			}
		}
	}
	return fmt.Sprintf("the writes that %s yet: %s at the last look", holder, human.Bytes(lag))
}
