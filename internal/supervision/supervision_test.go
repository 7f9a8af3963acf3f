package supervision

import (
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"
)

const ms = time.Millisecond

// leaseStory drives a Lease by milliseconds since its start.
type leaseStory struct {
	*testing.T
	*Lease
}

func at(n int) time.Time { return time.Unix(1000, 0).Add(time.Duration(n) * ms) }

func newStory(t *testing.T) leaseStory { return leaseStory{t, NewLease(at(0), 1<<40)} }

func (s leaseStory) grant(now, tokenAt, voters int, sentinels ...string) {
	for _, id := range sentinels {
		s.Vouch(at(now), Grant{Sentinel: id, Voters: voters, Replicas: 2, Token: s.Token(at(tokenAt)), Length: 100 * ms})
	}
}

func (s leaseStory) promise(now, tokenAt int, replicas ...string) {
	for _, id := range replicas {
		s.Promise(at(now), id, s.Token(at(tokenAt)), 100*ms)
	}
}

func (s leaseStory) remains(now, want int) {
	s.Helper()
	if got := s.Remaining(at(now)); got != time.Duration(want)*ms {
		s.Errorf("at %d ms, %v remains; want %d ms", now, got, want)
	}
}

func TestLeaseNeedsAMajorityAndCountsFromTheToken(t *testing.T) {
	s := newStory(t)
	s.grant(10, 0, 3, "a", "a")
	s.remains(10, 0)
	s.grant(30, 20, 3, "b")
	s.remains(30, 70)
	s.grant(60, 50, 3, "c")
	s.remains(60, 60)
	s.grant(61, 0, 3, "c") // overtaken on the way
	s.remains(61, 59)
	s.grant(500, 60, 3, "a", "b", "c") // delayed
	s.remains(500, 0)
}

func TestLeaseIgnoresTokensItDidNotIssue(t *testing.T) {
	s := newStory(t)
	for _, token := range []int64{0, -1, NewLease(at(0), 1<<50).Token(at(5)), s.Token(at(11)), math.MaxInt64} {
		s.Vouch(at(10), Grant{Sentinel: "a", Voters: 1, Token: token, Length: time.Second})
		s.remains(10, 0)
	}
}

func TestOnlyAMajorityShrinksTheElectorate(t *testing.T) {
	s := newStory(t)
	s.grant(0, 0, 5, "a")
	s.grant(200, 200, 3, "b", "c")
	s.remains(200, 0)
	s.grant(200, 200, 3, "d")
	s.grant(400, 400, 3, "b", "c")
	s.remains(400, 100)
}

func TestEveryReplicaTogetherCarriesTheLease(t *testing.T) {
	s := newStory(t)
	s.promise(0, 0, "x", "y")
	s.remains(0, 0) // no sentinel has vouched yet
	s.grant(0, 0, 3, "a", "b")
	s.promise(90, 80, "x")
	s.remains(110, 0)
	s.promise(110, 80, "y")
	s.remains(110, 70)
	s.promise(200, 200, "x", "stranger") // cannot stand in for y
	s.remains(200, 0)
	s.grant(300, 300, 3, "a", "b")
	s.promise(390, 390, "x", "stranger")
	s.remains(410, 80)
}

func node(letter rune) string { return strings.Repeat(string(letter), 40) }

func nodes(letters string) (ids []string) {
	for _, letter := range letters {
		ids = append(ids, node(letter))
	}
	return ids
}

func TestCommitNeedsAMajorityOfBothSets(t *testing.T) {
	held := map[string]int64{node('a'): 50, node('b'): 40, node('c'): 30, node('d'): 20}
	for _, c := range []struct {
		members, previous string
		want              int64
	}{
		{"a", "", 50}, {"ab", "", 40}, {"abc", "", 40}, {"abcd", "", 30}, {"aef", "", 0},
		{"abc", "a", 40}, {"ade", "abc", 20}, {"", "abc", 40}, {"", "", math.MaxInt64},
	} {
		m := EpochEntry{Members: nodes(c.members), Previous: nodes(c.previous)}
		if got := m.Committed(func(id string) int64 { return held[id] }); got != c.want {
			t.Errorf("%+v: committed %d", c, got)
		}
	}
}

// Two disjoint sides must never both commit under neighbouring entries.
func TestNeighbouringEntriesShareANode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	pick := func() (ids []string) {
		for _, i := range random.Perm(6)[:1+random.IntN(5)] {
			ids = append(ids, node('a'+rune(i)))
		}
		return ids
	}
	for range 5000 {
		old := EpochEntry{Members: pick()}
		joint, side := old.ChangeTo(1, pick(), old.Members[0]), random.Uint32()
		left := func(id string) bool { return side>>(id[0]-'a')&1 == 1 }
		right := func(id string) bool { return !left(id) }
		if joint.HasMajority(left) && (old.HasMajority(right) || joint.Settled().HasMajority(right)) {
			t.Fatalf("%v splits along %06b", joint, side&63)
		}
	}
}

func TestEpochEntryText(t *testing.T) {
	for _, m := range []EpochEntry{{}, {Epoch: 7, Members: nodes("abc"), Previous: nodes("a")}} {
		if got, err := ParseEpochEntry(m.String()); err != nil || !reflect.DeepEqual(got, m) {
			t.Errorf("%v came back as %v, %v", m, got, err)
		}
	}
	for _, text := range []string{"", "1/", "-1//", "1/xyz/", "1//" + strings.Join(nodes("0123456789ab"), ",")} {
		if _, err := ParseEpochEntry(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
