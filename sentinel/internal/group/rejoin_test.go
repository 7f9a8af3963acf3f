package group

import (
	"slices"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const (
	third      = "10.0.0.3:1"
	selfAddr   = "10.0.1.1:26379"
	peerAddr   = "10.0.1.2:26379"
	leadsAlone = "role:master\n"
	// followsSecond has no link, as behind a primary that waits for a leader.
	followsSecond = "role:slave\nmaster_host:10.0.0.2\nmaster_port:1\nmaster_link_status:down\n"
	followsThird  = "role:slave\nmaster_host:10.0.0.3\nmaster_port:1\nmaster_link_status:up\n"
)

// strandedRun is a sentinel that reaches no peer. Its nodes answer with fixed texts, or not at all.
type strandedRun struct {
	*Group
	clock time.Time
	says  map[string]string
}

func startStranded(d Durable, says map[string]string) *strandedRun {
	r := &strandedRun{clock: time.Unix(1e9, 0), says: says}
	r.Group = New(r.clock, Options{
		Name: "g", Self: "self", Identity: "identity", World: emptyWorld{}, Durable: d,
		Settings: Settings{Quorum: 2, DownAfter: time.Second, FailoverTimeout: time.Minute, ParallelSyncs: 1},
	})
	for range 10 {
		r.give(Tick{})
	}
	return r
}

func (r *strandedRun) give(in wire.Input) {
	r.clock = r.clock.Add(50 * time.Millisecond)
	for inputs := []wire.Input{in}; len(inputs) > 0; inputs = inputs[1:] {
		for _, p := range r.Step(r.clock, inputs[0]).Probes {
			reply := wire.ProbeResult{Probe: p, Result: monitor.Refused}
			if role, up := r.says[p.Node]; up {
				reply.Result, reply.Pong = monitor.Valid, true
				reply.Info, _ = wire.ParseInfo("master_replid:L\nrun_id:" + p.Node + "\n" + role)
			}
			inputs = append(inputs, reply)
		}
	}
}

func (r *strandedRun) hear(c wire.Config, detail *wire.Detail) {
	r.give(wire.PeerStateReceived{Addr: peerAddr, State: wire.PeerState{From: "peer", Config: c, Detail: detail}})
}

func TestASentinelWithoutPeersJoinsThoseWhoMovedItsNodes(t *testing.T) {
	known := Durable{Config: wire.Config{Primary: first, ConfigEpoch: 1}, Replicas: []string{second}}
	for name, c := range map[string]struct{ first, second, want string }{
		"its primary was demoted":     {followsThird, followsFirst, third},
		"its replica was moved":       {leadsAlone, followsThird, third},
		"theirs is a group elsewhere": {leadsSecond, followsFirst, first},
	} {
		r := startStranded(known, map[string]string{first: c.first, second: c.second})
		r.hear(wire.Config{Primary: third, ConfigEpoch: 2}, nil)
		if r.Primary() != c.want {
			t.Errorf("%s: it names %s, not %s", name, r.Primary(), c.want)
		}
	}
}

func TestSentinelsInEpochZeroSettleOnTheNodeThatIsFollowed(t *testing.T) {
	known := Durable{Config: wire.Config{Primary: first, Lineage: wire.Lineage{ID: "L"}}, Replicas: []string{second}}
	r := startStranded(known, map[string]string{first: followsSecond, second: leadsAlone})
	r.hear(wire.Config{Primary: second}, nil)
	r.hear(wire.Config{Primary: first}, nil)
	if r.Primary() != second {
		t.Errorf("it names %s", r.Primary())
	}
}

func TestANewSentinelFollowsAnUnlinkedReplicaOnlyInAGuardedGroup(t *testing.T) {
	for fields, want := range map[string]string{"": first, "picket_node_id:a\npicket_supervised:1\n": second} {
		r := startStranded(Durable{Config: wire.Config{Primary: first}}, map[string]string{first: followsSecond + fields})
		if r.Primary() != want {
			t.Errorf("with %q it names %s, not %s", fields, r.Primary(), want)
		}
	}
}

func TestAResetHidesNoMemberFromARecovery(t *testing.T) {
	config := wire.Config{Primary: first}
	r := startStranded(Durable{Config: config}, nil)
	r.give(Reset{})
	r.hear(config, &wire.Detail{Memory: failover.Memory{Hints: []failover.Hint{{Addr: second, InSync: true, Member: "b"}, {Addr: third, InSync: true}}}})
	if nodes := r.Nodes(); !slices.Equal(nodes, []string{first, second}) {
		t.Errorf("it knows %v", nodes)
	}
}

// Should it lose its files, its address is all that shows who has taken its place.
func TestALoneForcedVoterKeepsItsAddress(t *testing.T) {
	voters := protocol.Voters{Ballot: 1, By: "identity", Set: []protocol.Voter{
		{Identity: "identity", ID: "self", Addr: selfAddr}, {Identity: "other", ID: "peer", Addr: peerAddr},
	}}
	known := Durable{Config: wire.Config{Primary: first}, Replicas: []string{second}, Identity: "identity", Electorate: voters}
	r := startStranded(known, map[string]string{first: leadsSecond, second: followsFirst})
	r.give(Switch{Force: true})
	if set := r.Durable().Electorate.Set; len(set) != 1 || set[0].Addr != selfAddr {
		t.Errorf("the voters are %+v", set)
	}
}
