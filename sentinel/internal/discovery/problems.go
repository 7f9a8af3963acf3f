package discovery

import (
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/view"
)

const (
	// patience keeps the ordinary moments of a reshard or a restart out of the problems.
	patience = 2 * time.Second
	// stalledAfter is how long one slot may take to migrate.
	stalledAfter = time.Minute
	// incidentLife is how long a double claim stays listed.
	incidentLife = 10 * time.Minute
	// maxNamed bounds the problems of one kind.
	maxNamed = 16
)

// updateProblems raises the problems that hold after a round.
func (t *Tracker) updateProblems(now time.Time, r Round, answers []Answer) {
	if t.informant == "" {
		t.explainSilence(now, r, answers)
	}
	if t.picture == nil {
		return
	}
	if free := t.shown.Unassigned; len(free) > 0 {
		t.problems.raise(now, patience, view.ProblemUnassigned, "", "no shard owns %s (%s), so their keys cannot be used",
			human.Count(view.CountSlots(free), "slot"), view.SpellSlots(free))
	}
	stalled := slices.DeleteFunc(slices.Clone(t.shown.Migrations), func(m view.Migration) bool { return now.Sub(m.Since) < stalledAfter })
	if len(stalled) > 0 {
		m := stalled[0]
		t.problems.raise(now, 0, view.ProblemStalled, "", "%s did not finish migrating within a minute, such as slot %d from %s to %s",
			human.Count(len(stalled), "slot"), m.Slot, m.From, m.To)
	}
	for _, c := range t.picture.Conflicts[max(len(t.picture.Conflicts)-maxNamed, 0):] {
		winner, loser, ranges := view.ShardGroup(t.name, c.Winner), view.ShardGroup(t.name, c.Loser), view.SpellSlots(c.Slots)
		t.problems.raise(now, 0, view.ProblemDoubleClaim, loser+" "+ranges, "%s and %s both claimed %s (%s); %s won, by its higher epoch",
			winner, loser, human.Count(view.CountSlots(c.Slots), "slot"), ranges, winner)
	}
	left := slices.DeleteFunc(slices.Clone(t.shown.Shards), func(s view.Shard) bool { return r.known[s.ID] != nil })
	for _, s := range left[:min(len(left), maxNamed)] {
		t.problems.raise(now, patience, view.ProblemUnsupervised, s.Group, "the shard %s is not supervised: none of its nodes answers as part of it, "+
			"another group has its name, or the cluster has over %d shards", s.Group, MaxShards)
	}
}

// explainSilence says why a round had no witness.
func (t *Tracker) explainSilence(now time.Time, r Round, answers []Answer) {
	if len(r.known) > 0 {
		// With a wrong password, all have the same fault.
		example := answers[max(slices.IndexFunc(answers, func(a Answer) bool { return a.Report == nil }), 0)]
		if example.Report != nil {
			example.Fault = "it is in another cluster now"
		}
		t.problems.raise(now, patience, view.ProblemClusterUnread, "", "no node of the cluster tells of its shards, so new ones go unseen (%s: %s)",
			example.Node, example.Fault)
		return
	}
	switch seed := answers[slices.IndexFunc(answers, func(a Answer) bool { return a.Node == t.seed })]; {
	case seed.Unfit:
		t.problems.raise(now, 0, view.ProblemNotACluster, t.seed, "nothing is supervised, since %s %s", t.seed, seed.Fault)
	case seed.Report != nil:
		t.problems.raise(now, patience, view.ProblemNotACluster, t.seed, "nothing is supervised, since %s has no slots and knows no other shard: "+
			"create the cluster, or name another node if this one has left it", t.seed)
	default:
		t.problems.raise(now, patience, view.ProblemClusterUnread, "", "nothing is supervised until %s tells of the shards: %s", t.seed, seed.Fault)
	}
}

// ledger holds the problems that were raised, in the order of their arrival.
type ledger []entry

type entry struct {
	view.Problem
	// dueAt is when it is to be told, if it lasts; seenAt is when it was last raised.
	dueAt, seenAt time.Time
	told          bool
}

func (l *ledger) raise(now time.Time, after time.Duration, code, subject, format string, args ...any) {
	i := slices.IndexFunc(*l, func(e entry) bool { return e.Code == code && e.Subject == subject })
	if i < 0 {
		// A double claim is over by the time that a node tells of it.
		problem := view.Problem{Code: code, Subject: subject, Since: now, Past: code == view.ProblemDoubleClaim}
		i, *l = len(*l), append(*l, entry{Problem: problem, dueAt: now.Add(after)})
	}
	(*l)[i].Text, (*l)[i].seenAt = fmt.Sprintf(format, args...), now
}

// settle ends a round. What was not raised in it is over.
func (l *ledger) settle(now time.Time) (raised, cleared []view.Problem) {
	kept := (*l)[:0]
	for _, e := range *l {
		switch lasts := e.seenAt.Equal(now); {
		case lasts && !e.told && !now.Before(e.dueAt):
			e.told, raised = true, append(raised, e.Problem)
		case lasts:
		case e.Past && now.Sub(e.seenAt) < incidentLife: // the next informant may tell of it again
		default:
			if e.told && !e.Past {
				cleared = append(cleared, e.Problem)
			}
			continue
		}
		kept = append(kept, e)
	}
	*l = kept
	return raised, cleared
}

func (l ledger) list(now time.Time) []view.Problem {
	problems := []view.Problem{}
	for _, e := range l {
		if e.told && (!e.Past || now.Sub(e.Since) < incidentLife) {
			problems = append(problems, e.Problem)
		}
	}
	return problems
}
