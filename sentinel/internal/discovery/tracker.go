package discovery

import (
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/view"
)

const (
	// MaxShards bounds the groups that one cluster can bring about.
	MaxShards = 2048

	usualPause = 250 * time.Millisecond
	// shardPause slows the rounds as the reports grow.
	shardPause = time.Millisecond
	// sweepPause follows a sweep that met silence, and settled nothing.
	sweepPause = time.Second
)

// Tracker follows one cluster from round to round.
type Tracker struct {
	name, seed string

	// informant is the witness that was in touch with the most nodes, or empty
	// if none answered. picture is the last such witness's report.
	informant string
	picture   *Report
	// missing are the known shards that picture lacks.
	missing []string
	// strangers are the nodes that witnesses list and no group has, with when each was last asked.
	strangers map[string]time.Time

	panel        []string
	turn         int
	seatedAt     time.Time
	disappointed bool

	shown    view.Cluster
	problems ledger
}

// NewTracker returns the tracker of a cluster. seed is any of its nodes.
func NewTracker(name, seed string) *Tracker {
	return &Tracker{name: name, seed: seed, shown: Unread(name, seed)}
}

// Outcome is what a round has shown.
type Outcome struct {
	// Found are the shards to supervise, each with its presumed primary first.
	Found Known
	// Joined are nodes that have said that they are in a known shard.
	Joined Known
	// Gone are the shards to stop supervising.
	Gone []string
	// Cluster is a new snapshot.
	Cluster *view.Cluster
	// Raised and Cleared are the problems that began and ended.
	Raised, Cleared []view.Problem
	// Pause is how long to wait before the next round.
	Pause time.Duration
}

// Judge weighs the answers to a round.
func (t *Tracker) Judge(now time.Time, r Round, answers []Answer) Outcome {
	out := Outcome{Found: Known{}, Joined: Known{}, Pause: usualPause + time.Duration(len(r.known))*shardPause}
	homes, witnesses := t.hear(r, answers)
	t.chooseInformant(witnesses)
	out.Gone = r.gone(homes, witnesses)
	t.missing = slices.Sorted(maps.Keys(r.known))
	if t.informant != "" {
		t.describe(now)
		t.missing = slices.DeleteFunc(t.missing, t.picture.lists)
	} else if len(r.known) == 0 {
		t.picture, t.shown = nil, Unread(t.name, t.seed)
	}
	if n := len(t.missing); n > 0 { // those that cannot be settled must not keep the others waiting
		t.missing = slices.Concat(t.missing[t.turn%n:], t.missing[:t.turn%n])
	}
	switch {
	case t.explore(r, homes, witnesses, &out):
		out.Pause = 0
	case r.sweep && len(out.Gone)+len(out.Found) == 0 && (!slices.ContainsFunc(answers, Answer.reported) || len(t.missing) > 0 && t.disappointed):
		out.Pause = max(out.Pause, sweepPause)
	}
	t.updateProblems(now, r, answers)
	out.Raised, out.Cleared = t.problems.settle(now)
	snapshot := t.shown
	snapshot.Problems = t.problems.list(now)
	out.Cluster = &snapshot
	return out
}

// hear gives the shard that each node that answered is in, and picks out the
// witnesses. A node that is no cluster node at all has the empty shard.
func (t *Tracker) hear(r Round, answers []Answer) (homes map[string]string, witnesses []Answer) {
	homes, t.disappointed = map[string]string{}, false
	for _, a := range answers {
		if a.Report != nil {
			homes[a.Node] = a.Report.Home
		} else if a.Unfit {
			homes[a.Node] = ""
		}
		if a.Report != nil && (r.known[a.Report.Home] != nil || len(r.known) == 0 && a.Node == t.seed && !a.Report.blank()) {
			witnesses = append(witnesses, a)
		} else if slices.Contains(t.panel, a.Node) {
			t.disappointed = true
		}
	}
	return homes, witnesses
}

// chooseInformant keeps the last one among equals, so that the picture does
// not flicker between nodes that gossip has reached in a different order.
func (t *Tracker) chooseInformant(witnesses []Answer) {
	last := t.informant
	t.informant = ""
	for _, a := range witnesses {
		if t.informant == "" || a.Report.reach > t.picture.reach || a.Report.reach == t.picture.reach && a.Node == last {
			t.informant, t.picture = a.Node, a.Report
		}
	}
}

// gone lists the accused shards that no witness lists. Silence proves nothing,
// so the witnesses must be from most of the other shards that were asked. Those
// whose nodes have all said that they are elsewhere now do not count.
func (r Round) gone(homes map[string]string, witnesses []Answer) (gone []string) {
	deserted := func(id string) bool {
		return !slices.ContainsFunc(r.known[id], func(addr string) bool {
			home, answered := homes[addr]
			return !answered || home == id
		})
	}
	for _, id := range r.accused {
		if slices.ContainsFunc(witnesses, func(a Answer) bool { return a.Report.lists(id) }) {
			continue
		}
		jurors, votes := 0, 0
		for other, nodes := range r.known {
			asked := slices.ContainsFunc(nodes, func(addr string) bool { return slices.Contains(r.Nodes, addr) })
			if other == id || !asked || deserted(other) {
				continue
			}
			jurors++
			// One that knows of nobody else cannot tell who is gone.
			if slices.ContainsFunc(witnesses, func(a Answer) bool { return a.Report.Home == other && (!a.Report.blank() || deserted(id)) }) {
				votes++
			}
		}
		if 2*votes > jurors || jurors == 0 && deserted(id) {
			gone = append(gone, id)
		}
	}
	return gone
}

// explore finds the shards and nodes that the witnesses list and no group has.
// Gossip may be stale, so each needs the word of the node itself; only a shard
// that has slots is supervised even if all its nodes are silent. The result is
// whether there is a new node to ask.
func (t *Tracker) explore(r Round, homes map[string]string, witnesses []Answer, out *Outcome) (news bool) {
	strangers := map[string]time.Time{}
	for _, a := range witnesses {
		for _, shard := range a.Report.Shards {
			nodes, has := members(shard), r.known[shard.ID]
			confirmed := func(addr string) bool { return homes[addr] == shard.ID }
			trusted := a.Node == t.informant && len(shard.Slots) > 0 || slices.ContainsFunc(nodes, confirmed)
			if has == nil && trusted && len(nodes) > 0 {
				if (out.Found[shard.ID] == nil || a.Node == t.informant) && len(r.known)+len(out.Found) < MaxShards {
					out.Found[shard.ID] = nodes
				}
				continue
			}
			for _, n := range shard.Nodes {
				addr := addrOf(n)
				if !n.Reachable || slices.Contains(has, addr) || !slices.Contains(nodes, addr) {
					continue
				}
				askedAt, met := t.strangers[addr]
				strangers[addr], news = askedAt, news || !met
				if confirmed(addr) && !slices.Contains(out.Joined[shard.ID], addr) {
					out.Joined[shard.ID] = append(out.Joined[shard.ID], addr)
				}
			}
		}
	}
	// A stranger that only some witnesses list must not be news at every turn.
	news, t.strangers = news && len(t.strangers) == 0, strangers
	return news
}
