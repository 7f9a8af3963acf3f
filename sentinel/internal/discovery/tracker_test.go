package discovery

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/view"
)

// In these tests a shard is one hex digit, and a node a name such as "a1".

func id(shard string) string { return strings.Repeat(shard, idLength) }

func addr(node string) string { return node + ":6379" }

// shard's first node is its primary. One that ends in "?" is out of gossip's reach.
func shard(name string, first, last int, nodes ...string) slots.Shard {
	s := slots.Shard{ID: id(name)}
	if last > first {
		s.Slots = []slots.Range{{First: first, Last: last}}
	}
	for i, node := range nodes {
		host, lost := strings.CutSuffix(node, "?")
		s.Nodes = append(s.Nodes, slots.Node{ID: host, Host: host, Port: 6379, Primary: i == 0, Reachable: !lost})
	}
	return s
}

var (
	a = shard("a", 0, 5999, "a1", "a2")
	b = shard("b", 6000, 11999, "b1", "b2")
	c = shard("c", 12000, 16383, "c1", "c2")
	d = shard("d", 0, 0, "d1")
)

// world plays the nodes, and the sentinel that acts on each outcome.
type world struct {
	t       *testing.T
	now     time.Time
	tracker *Tracker
	// says has the report of each node that answers.
	says   map[string]slots.Report
	known  Known
	last   Outcome
	asked  []string
	events []string
}

func newWorld(t *testing.T, shards ...slots.Shard) *world {
	w := &world{t: t, now: time.Unix(1e9, 0), tracker: NewTracker("shop", addr("a1")), says: map[string]slots.Report{}, known: Known{}}
	w.form(shards...)
	return w
}

// form makes the reachable nodes of the shards describe them as one cluster.
func (w *world) form(shards ...slots.Shard) {
	for _, s := range shards {
		for _, n := range s.Nodes {
			if delete(w.says, addr(n.Host)); n.Reachable {
				w.says[addr(n.Host)] = slots.Report{Self: n.ID, Shards: shards}
			}
		}
	}
}

func (w *world) silence(nodes ...string) {
	for _, node := range nodes {
		delete(w.says, addr(node))
	}
}

func (w *world) answer(node string) Answer {
	said, up := w.says[node]
	if !up {
		return Answer{Node: node, Fault: "connection refused"}
	}
	text, _ := json.Marshal(said)
	report, err := ParseReport(node, string(text))
	if err != nil {
		w.t.Fatal(err)
	}
	return Answer{Node: node, Report: report}
}

func (w *world) run(period time.Duration) *world {
	for end := w.now.Add(period); w.now.Before(end); w.now = w.now.Add(w.last.Pause + time.Millisecond) {
		round := w.tracker.Plan(w.now, maps.Clone(w.known))
		var answers []Answer
		for _, node := range round.Nodes {
			answers = append(answers, w.answer(node))
		}
		w.asked, w.last = round.Nodes, w.tracker.Judge(w.now, round, answers)
		for _, gone := range w.last.Gone {
			delete(w.known, gone)
			w.events = append(w.events, "gone "+gone[:1])
		}
		maps.Copy(w.known, w.last.Found)
		for shard, nodes := range w.last.Joined {
			if w.known[shard] != nil {
				w.known[shard] = slices.Concat(w.known[shard], nodes)
			}
		}
		for _, p := range w.last.Raised {
			w.events = append(w.events, "+"+p.Code)
		}
		for _, p := range w.last.Cleared {
			w.events = append(w.events, "-"+p.Code)
		}
	}
	return w
}

// expect takes the groups as in "a: a1 a2, b: b1", and the events since the last call.
func (w *world) expect(groups string, events ...string) {
	w.t.Helper()
	var got []string
	for _, shard := range slices.Sorted(maps.Keys(w.known)) {
		got = append(got, shard[:1]+": "+strings.ReplaceAll(strings.Join(w.known[shard], " "), ":6379", ""))
	}
	if strings.Join(got, ", ") != groups || !slices.Equal(w.events, events) {
		w.t.Fatalf("got %q and %q, want %q and %q", got, w.events, groups, events)
	}
	w.events = nil
}

const abc = "a: a1 a2, b: b1 b2, c: c1 c2"

func TestShardsAreFoundAndThenFewNodesAsked(t *testing.T) {
	w := newWorld(t, a, b, c).run(time.Millisecond)
	w.expect(abc)
	if w.run(time.Minute).expect(abc); len(w.asked) > panelSize {
		t.Errorf("a quiet round asks %v", w.asked)
	}
}

func TestANewShardIsFoundWithinASecondWithoutTheSeed(t *testing.T) {
	w := newWorld(t, a, b, c).run(time.Second)
	w.form(a, b, c, d)
	w.silence("a1", "a2", "b1")
	w.run(time.Second).expect(abc + ", d: d1")
}

func TestAShardWhosePrimaryIsDeadIsFoundWhole(t *testing.T) {
	newWorld(t, a, shard("b", 6000, 11999, "b1?", "b2"), c).run(time.Second).expect(abc)
}

func TestANodeJoinsOnItsOwnWord(t *testing.T) {
	w := newWorld(t, a, b, c).run(time.Second)
	w.form(a, b, shard("c", 12000, 16383, "c1", "c2", "x1"))
	w.form(shard("e", 0, 0, "x1"))
	w.run(time.Minute).expect(abc)
	w.form(a, b, shard("c", 12000, 16383, "c1", "c2", "x1"))
	w.run(2 * time.Second).expect(abc + " x1")
}

func TestAShardIsGoneOnlyOnEvidence(t *testing.T) {
	const all = abc + ", d: d1"
	for name, story := range map[string]func(*world){
		"its node was deleted, and is a cluster of its own": func(w *world) {
			w.form(a, b, c)
			w.form(shard("e", 0, 0, "d1"))
			w.run(time.Second).expect(abc, "gone d")
			w.run(time.Minute).expect(abc)
		},
		"its node was forgotten and stopped": func(w *world) {
			w.form(a, b, c)
			w.silence("d1")
			w.run(time.Second).expect(abc, "gone d")
		},
		"its node became a replica": func(w *world) {
			w.form(shard("a", 0, 5999, "a1", "a2", "d1"), b, c)
			w.run(time.Second).expect("a: a1 a2 d1, b: b1 b2, c: c1 c2", "gone d")
		},
		"its node is silent": func(w *world) {
			w.silence("d1")
			w.run(time.Minute).expect(all)
		},
		"its node was reset, but the others still list it": func(w *world) {
			w.form(shard("e", 0, 0, "d1"))
			w.run(time.Minute).expect(all)
		},
		"all nodes are silent": func(w *world) {
			clear(w.says)
			w.run(time.Minute).expect(all, "+cluster-unreachable")
		},
		"only the seed answers, and it was reset": func(w *world) {
			clear(w.says)
			w.form(shard("e", 0, 16383, "a1"))
			w.run(time.Minute).expect(all, "+cluster-unreachable")
		},
		"only one shard answers, and has forgotten the others": func(w *world) {
			clear(w.says)
			w.form(a)
			w.run(time.Minute).expect(all, "+slots-unassigned")
		},
		"one shard has forgotten the others": func(w *world) {
			w.form(a)
			w.run(time.Minute).expect(all)
		},
		"every node was reset, and a new cluster made": func(w *world) {
			w.form(shard("1", 0, 16383, "a1", "a2", "b1", "b2", "c1", "c2", "d1"))
			w.run(3*time.Second).expect("1: a1 a2 b1 b2 c1 c2 d1", "gone a", "gone b", "gone c", "gone d")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, a, b, c, d).run(time.Second)
			w.expect(all)
			story(w)
		})
	}
}

func TestAStaleWitnessBringsNoShardBack(t *testing.T) {
	w := newWorld(t, a, b, c)
	w.says[addr("b1")] = slots.Report{Self: "b1", Shards: []slots.Shard{a, b, c, shard("d", 0, 0, "d1?")}}
	w.run(time.Second).expect(abc)
}

func TestASeedThatIsAloneIsNotTheCluster(t *testing.T) {
	w := newWorld(t, shard("e", 0, 0, "a1")).run(time.Minute)
	w.expect("", "+not-a-cluster")
	w.form(a, b, c)
	w.run(time.Second).expect(abc, "-not-a-cluster")
}

func TestSlotsAreAccountedFor(t *testing.T) {
	source, target := a, shard("b", 7000, 11999, "b1", "b2")
	source.Moves = []slots.Move{{Slot: 5, Shard: id("b")}}
	target.Moves = []slots.Move{{Slot: 5, Importing: true, Shard: id("a")}, {Slot: 4, Importing: true, Shard: id("a")}}
	w := newWorld(t, source, target, shard("c", 12000, 16000, "c1", "c2"))
	for node, report := range w.says {
		report.Conflicts = []slots.Conflict{{Slots: []slots.Range{{First: 9, Last: 9}}, Winner: id("a"), Loser: id("c")}}
		w.says[node] = report
	}
	w.run(59*time.Second).expect(abc, "+slot-claimed-twice", "+slots-unassigned")
	w.run(2*time.Second).expect(abc, "+migration-stalled")
	got := w.last.Cluster
	if view.SpellSlots(got.Unassigned) != "6000-6999, 16001-16383" || len(got.Migrations) != 2 ||
		got.Migrations[1] != (view.Migration{Slot: 5, From: "shop-aaaaaaaa", To: "shop-bbbbbbbb", Since: time.Unix(1e9, 0)}) {
		t.Errorf("got %+v", got)
	}
	w.form(a, b, c)
	w.run(time.Second).expect(abc, "-slots-unassigned", "-migration-stalled")
	if left := w.last.Cluster.Problems; len(left) != 1 || !left[0].Past {
		t.Errorf("want only the double claim, as an incident: %+v", left)
	}
	if left := w.run(incidentLife).last.Cluster.Problems; len(left) > 0 {
		t.Errorf("still listed: %+v", left)
	}
}

func TestRoundsStayBoundedWhileManyShardsMerge(t *testing.T) {
	const count = 200
	apart, merged := []slots.Shard{shard("a", 0, 16383, "a1")}, shard("a", 0, 16383, "a1")
	for i := range count {
		s := shard("0", 0, 0, fmt.Sprint("n", i))
		s.ID = fmt.Sprintf("%040x", i)
		apart, merged.Nodes = append(apart, s), append(merged.Nodes, s.Nodes[0])
	}
	w := newWorld(t, apart...)
	for _, want := range []int{count + 1, 1} {
		for rounds := 0; len(w.known) != want; rounds++ {
			if w.run(time.Millisecond); len(w.asked) > 3*sweepSize+1 || rounds > 30 {
				t.Fatalf("round %d asks %d nodes, with %d shards known", rounds, len(w.asked), len(w.known))
			}
		}
		w.form(merged)
	}
}
