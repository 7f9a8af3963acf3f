package e2e

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestFailoverWithOneSentinelDead(t *testing.T) {
	on(t, allModes, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		f.Sentinels[0].Kill()
		failsOver(f)
	})
}

func TestLoneSentinelDoesNotFailOverAndSaysWhy(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{})
	kill(f.Sentinels[1], f.Sentinels[2], f.A)
	reported(f, "no-quorum")
	staysPrimary(f, f.A)

	setQuorum(f.Sentinels[0], 1) // a quorum is not a majority
	reported(f, "no-majority")
	staysPrimary(f, f.A)
	refused(t, f.Sentinels[0], "^NOQUORUM", "SENTINEL", "CKQUORUM", group)

	f.Sentinels[1].Start()
	f.Converges(f.B, f.C)
}

const simulatedCrashStatus = 99

func TestLeaderKilledMidwayIsSucceeded(t *testing.T) {
	t.Parallel()
	for _, step := range []string{"election", "fence", "promotion"} {
		t.Run("after "+step, func(t *testing.T) {
			on(t, allModes, func(t *testing.T, o ft.Options) {
				f := ft.Start(t, o)
				leader, others := f.Sentinels[0], f.Sentinels[1:]
				f.LetOnlyLead(leader)
				leader.Must("SENTINEL", "SIMULATE-FAILURE", "crash-after-"+step)
				f.A.Kill()
				equal(t, "the leader's exit status", leader.Wait(), simulatedCrashStatus)
				f.LetOnlyLead(others...)

				primary := f.Converges(f.B, f.C)
				f.StartWriters(1)
				ft.Check(t, primary.HoldsSeed())
				leader.Start()
				f.Converges(primary)
			})
		})
	}
}

func TestTwentyGroupsFailAtOnceOverSlowLinks(t *testing.T) { // S16
	t.Parallel()
	f := ft.New(t, ft.Options{NodeKind: ft.Redis, NodeCount: 2, SentinelCount: 5, DownAfter: 2 * time.Second, FailoverTimeout: 3 * time.Minute})
	primaries, replicas := map[string]*ft.Process{group: f.A}, map[string]*ft.Process{group: f.B}
	for _, name := range ft.Keys("group", 19) {
		primaries[name] = f.NewNode(ft.Redis, "P").Start()
		replicas[name] = f.NewNode(ft.Redis, "R", "replicaof "+primaries[name].HostPort()).Start()
		for _, s := range f.Sentinels {
			s.Configure(f.Monitor(name, primaries[name])...)
		}
	}
	for _, s := range f.Sentinels {
		s.Configure(fmt.Sprint("sentinel announce-port ", ft.NewProxy(s, ft.Link{Delay: 50 * time.Millisecond}).Port))
	}
	f.Start()
	for name := range primaries {
		for _, s := range f.Sentinels {
			s.AwaitDiscovery(name, 1, 4)
		}
	}

	for _, primary := range primaries {
		primary.Kill()
	}
	for name, replica := range replicas {
		for _, s := range f.Sentinels {
			names(t, s, name, replica.Addr())
		}
		replica.Must("SET", "after", 1)
	}

	leaders := map[string]*ft.Process{}
	for _, s := range f.Sentinels {
		for _, term := range termsWon(s.Events()) {
			if other := leaders[term]; other != nil {
				t.Errorf("%s and %s both led %s", other, s, term)
			}
			leaders[term] = s
		}
	}
	if len(leaders) < len(primaries) {
		t.Errorf("saw %d elections for %d groups", len(leaders), len(primaries))
	}
}

// termsWon returns "group epoch" for each election that a sentinel's events say it won.
func termsWon(events ft.Events) (terms []string) {
	var latest string
	campaigns := map[string]string{}
	for _, e := range events {
		switch words := strings.Fields(e.Payload); e.Channel {
		case "+new-epoch":
			latest = e.Payload
		case "+try-failover":
			campaigns[words[1]] = latest
		case "+elected-leader":
			terms = append(terms, words[1]+" in epoch "+campaigns[words[1]])
		}
	}
	return terms
}

// names waits until the sentinel gives the address for the group.
func names(t *testing.T, s *ft.Process, group, addr string) {
	t.Helper()
	ft.Eventually(t, s.String()+" names "+addr+" for "+group, func() error {
		named, err := s.PrimaryOf(group)
		if err == nil && named != addr {
			return errors.New("it names " + named)
		}
		return err
	})
}

func TestReplacedSentinelsDoNotPileUpAsVoters(t *testing.T) { // S18
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		wanderer := f.Sentinels[2]
		firstID := myID(wanderer)
		for range 5 {
			wanderer.Move()
			equal(t, "the id after a move", myID(wanderer.Start()), firstID)
			votersAreTheSentinels(f)
		}
		for range 5 {
			wanderer.Move()
			ft.Check(t, os.Remove(stateFile(wanderer)))
			if myID(wanderer.Start()) == firstID {
				t.Fatal("the sentinel kept its id without its state")
			}
			votersAreTheSentinels(f)
		}

		wanderer.Stop()
		failsOver(f)
		reported(f, "absent-voter", naming(wanderer))
	})
}

// votersAreTheSentinels waits until each sentinel lists exactly the others, by id and address.
func votersAreTheSentinels(f *ft.Fleet) {
	f.T.Helper()
	for _, s := range f.Sentinels {
		var want []string
		for _, peer := range ft.Except(f.Sentinels, s) {
			want = append(want, myID(peer)+" "+peer.Addr())
		}
		slices.Sort(want)
		ft.Eventually(f.T, s.String()+" lists its peers and no others", func() error {
			var got []string
			for _, record := range s.Records("SENTINELS", group) {
				got = append(got, record["runid"]+" "+record.Addr())
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				return fmt.Errorf("it lists %q, want %q", got, want)
			}
			return nil
		})
	}
}

func TestResetForgetsOnlyWhatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{})
	s, gone := f.Sentinels[0], f.Sentinels[2]
	kill(gone, f.C)
	s.AwaitEvent("+sdown", gone.HostPort())
	s.AwaitEvent("+sdown", f.C.HostPort())

	equal(t, "groups reset", s.Must("SENTINEL", "RESET", "*").Int(), 1)
	record := s.Record(group)
	ft.Check(t, errors.Join(record.Expect("num-other-sentinels", 1), record.Expect("num-slaves", 1)))
}
