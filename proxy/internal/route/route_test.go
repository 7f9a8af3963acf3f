package route

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/slots"
)

func TestTheHighestEpochCounts(t *testing.T) {
	a1, b2, c2, silent := opinion{primary: "a", epoch: 1}, opinion{primary: "b", epoch: 2}, opinion{primary: "c", epoch: 2}, opinion{}
	for name, test := range map[string]struct {
		opinions      []opinion
		current, want opinion
	}{
		"one newer sentinel outweighs two":      {[]opinion{a1, b2, a1}, a1, b2},
		"a tie changes nothing":                 {[]opinion{c2, b2, c2}, b2, b2},
		"silence changes nothing":               {[]opinion{silent, silent}, b2, b2},
		"a stale sentinel does not lead back":   {[]opinion{a1, a1, silent}, b2, b2},
		"all of them can start the epochs anew": {[]opinion{a1, a1, a1}, b2, a1},
	} {
		if got := choose(test.opinions, test.current); got.primary != test.want.primary {
			t.Errorf("%s: got %q", name, got.primary)
		}
	}
}

func TestAReplicaIsFreshOnlyWithinItsLineage(t *testing.T) {
	marks := []mark{{position: position{"x", 10}}, {position: position{"x", 20}}}
	for replica, want := range map[position]bool{{"x", 9}: false, {"x", 10}: true, {"x", 99}: true, {"y", 99}: false, {}: false} {
		if fresh(replica, marks) != want {
			t.Errorf("%v: want %v", replica, want)
		}
	}
}

const nodesText = `a :7000@17000 myself,master - 0 0 1 connected 0-99 200 [200->-b]
b ::1:7001@17001,b.example master - 0 0 2 connected 100-199 201-16382
c 10.0.0.3:7002@17002 slave a 0 0 1 connected
d 10.0.0.4:7003@17003 master - 0 0 0 connected
e 10.0.0.5:7004@17004 master,fail - 0 0 0 disconnected
f :0@0 master,noaddr - 0 0 0 disconnected
`

func TestLayOut(t *testing.T) {
	members, err := parseMembers(nodesText, "10.0.0.1:7000")
	if err != nil {
		t.Fatal(err)
	}
	m := layOut(members)
	got := fmt.Sprint(m.Nodes, m.Shards, m.Owner(200), m.Owner(201), m.Owner(16383),
		m.Find("::1:7001"), m.Find("b.example:7001"), m.Find("10.0.0.4:7003"), m.Find("10.0.0.3:7002"), " ", m.Problem)
	if want := "[10.0.0.1:7000 10.0.0.4:7003 [::1]:7001] [0 100] 0 2 -1 2 2 1 -1 1 of the 16384 slots have no primary"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// soundOrRefused requires that whatever parses gives a map that can be used without checks.
func soundOrRefused(t *testing.T, text string) {
	members, err := parseMembers(text, "source:1")
	if err != nil {
		return
	}
	m := layOut(members)
	if len(m.owners) != slots.Count || int(slices.Max(m.owners)) >= len(m.Nodes) || !slices.IsSorted(m.Shards) {
		t.Errorf("%q gives the nodes %q and the shards %v", text, m.Nodes, m.Shards)
	}
}

func TestDamagedNodeListsAreSoundOrRefused(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		text := []byte(nodesText)
		for range 3 {
			text[random.IntN(len(text))] = nodesText[random.IntN(len(text))]
		}
		soundOrRefused(t, string(text))
	}
}

func FuzzNodes(f *testing.F) {
	f.Add(nodesText)
	f.Fuzz(soundOrRefused)
}

func TestHomeMovesOnlyToANodeThatAnswers(t *testing.T) {
	m := layOut([]member{{addr: "a", primary: true, slots: [][2]int{{0, 0}}}, {addr: "b", primary: true, slots: [][2]int{{1, 1}}}})
	for silent, want := range map[string]string{"": "b", "a": "b", "b": "a", "ab": "b"} {
		c := &Cluster{home: "b", shunned: map[string]time.Time{}}
		for _, addr := range silent {
			c.shunned[string(addr)] = time.Now()
		}
		if got := m.Nodes[c.pickHome(m)]; got != want {
			t.Errorf("with %q silent: got %s, want %s", silent, got, want)
		}
	}
}
