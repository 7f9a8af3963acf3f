package sim

import (
	"slices"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
)

// checkForced checks the one promise that FORCE keeps: it takes the best copy
// that answers. Only copies of one history are judged, since diverged ones cannot all be kept.
func (w *world) checkForced(r view.Failover) {
	if r.Kind != failover.Forced.String() || r.Outcome != view.OutcomePromoted {
		return
	}
	frozen := w.frozen[r.Epoch]
	fenced := func(c view.Candidate) int {
		return slices.IndexFunc(frozen, func(f frozenData) bool { return f.addr == c.Addr })
	}
	won := slices.IndexFunc(r.Candidates, func(c view.Candidate) bool { return c.Addr == r.To && fenced(c) >= 0 })
	if won < 0 {
		return
	}
	winner := frozen[fenced(r.Candidates[won])]
	for _, c := range r.Candidates {
		// Two forced leaders can share an epoch, so the leader's own reading must agree with the logs.
		seenAhead := c.Offset > r.Candidates[won].Offset && !unheard.MatchString(c.Reason)
		mayLead := c.Addr != r.From && c.Priority != 0
		if i := fenced(c); i >= 0 && seenAhead && mayLead && frozen[i].history == winner.history && !winner.log.holds(frozen[i].log) {
			w.fail("FORCE promoted %s, although %s answered with more", r.To, c.Addr)
		}
	}
}
