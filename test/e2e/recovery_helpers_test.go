package e2e

import (
	"errors"
	"fmt"
	"slices"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/protocol"
)

// briefly is the down-after of tests that wait for several verdicts in a row.
const briefly = 600 * time.Millisecond

// The ways in which a node can keep its data.
var (
	snapshots      = []string{"save 3600 1"}
	syncEachSecond = []string{"appendonly yes", "appendfsync everysec"}
	syncEachWrite  = []string{"appendonly yes", "appendfsync always"}
)

// lateKeys are written after the seed keys, when some copy is to miss them.
var lateKeys = ft.Keys("late", 100)

func stockGroup(nodeConfig ...string) ft.Options {
	return ft.Options{NodeKind: ft.Redis, DownAfter: briefly, NodeConfig: nodeConfig}
}

func leasedGroup(nodeConfig ...string) ft.Options {
	return ft.Options{Leased: true, NodeConfig: nodeConfig}
}

func quorumGroup(nodeConfig ...string) ft.Options {
	return ft.Options{Leased: true, Durable: true, NodeConfig: nodeConfig}
}

// startObserved starts a fleet whose sentinels have seen that every node holds the seed keys.
func startObserved(t ft.T, o ft.Options) *ft.Fleet {
	t.Helper()
	f := ft.Start(t, o)
	awaitObserved(f, f.A)
	if o.Leased {
		awaitVoters(f, f.A)
	}
	return f
}

// awaitVoters waits until the node's copy of the record has every sentinel for a voter.
func awaitVoters(f *ft.Fleet, node *ft.Process) {
	f.T.Helper()
	ft.Eventually(f.T, "the voters are recorded", func() error {
		record, err := protocol.ParseRecord(node.Info()[protocol.FieldRecord])
		if v := record.Voters; err == nil && (len(v.Set) != len(f.Sentinels) || v.Changing()) {
			return fmt.Errorf("they are %s", v)
		}
		return err
	})
}

// awaitObserved waits until the nodes that are awake are level with the primary, and the sentinels have seen that.
func awaitObserved(f *ft.Fleet, primary *ft.Process) {
	f.T.Helper()
	offset := primary.Info().Int("master_repl_offset")
	f.AwaitReplication(primary)
	for _, node := range ft.Except(ft.Awake(f.Nodes), primary) {
		awaitView(f, node, "has caught up", func(view ft.Fields) bool { return view.Int("slave-repl-offset") >= offset })
	}
	for _, node := range ft.Awake(f.Nodes) {
		node.AwaitInfo("aof_rewrite_scheduled", 0)
		node.AwaitInfo("aof_rewrite_in_progress", 0) // until then a full sync is not on its disk
	}
}

// awaitNoticed waits until the sentinels have heard from the present run of each node.
func awaitNoticed(f *ft.Fleet, nodes ...*ft.Process) {
	f.T.Helper()
	for _, node := range nodes {
		awaitView(f, node, "has restarted", func(view ft.Fields) bool {
			runID := node.Info()["run_id"] // empty if a sentinel has just disconnected the node's clients
			return runID != "" && view["runid"] == runID
		})
	}
}

// awaitView waits until what each sentinel lists for the node, in either role, passes the test.
func awaitView(f *ft.Fleet, node *ft.Process, what string, passes func(ft.Fields) bool) {
	f.T.Helper()
	for _, s := range ft.Awake(f.Sentinels) {
		ft.Eventually(f.T, fmt.Sprintf("%s sees that %s %s", s, node, what), func() error {
			if view := viewOf(s, node); !passes(view) {
				return fmt.Errorf("it lists %v", view)
			}
			return nil
		})
	}
}

// viewOf returns what the sentinel lists for a node or a peer, or nil.
func viewOf(s, p *ft.Process) ft.Fields {
	for _, view := range slices.Concat(s.Records("REPLICAS", group), s.Records("SENTINELS", group), []ft.Fields{s.Record(group)}) {
		if view.Addr() == p.Addr() {
			return view
		}
	}
	return nil
}

// awaitMissed waits until each sentinel takes each of the processes for down.
func awaitMissed(sentinels []*ft.Process, processes ...*ft.Process) {
	for _, s := range sentinels {
		for _, p := range processes {
			s.AwaitEvent("+sdown", p.HostPort())
		}
	}
}

// writeKeys waits until the node acknowledges the keys.
func writeKeys(t ft.T, node *ft.Process, keys []string) {
	t.Helper()
	ft.Eventually(t, node.String()+" takes writes", func() error {
		_, err := node.Do(ft.SetAll(keys)...)
		return err
	})
}

// writeLate writes the late keys, and waits until the sentinels have seen them on every node that is awake.
func writeLate(f *ft.Fleet, primary *ft.Process) {
	f.T.Helper()
	writeKeys(f.T, primary, lateKeys)
	awaitObserved(f, primary)
}

// tryWrite returns nil if the node acknowledges a write within a second.
func tryWrite(f *ft.Fleet, node *ft.Process) error {
	client := f.ClientOf(node)
	defer client.Close()
	_, err := client.Do("INCR", "probe")
	return err
}

// takeNoWrites requires that none of the nodes acknowledges a write for the period.
func takeNoWrites(f *ft.Fleet, period time.Duration, nodes ...*ft.Process) {
	f.T.Helper()
	ft.Throughout(f.T, period, fmt.Sprint(nodes, " take no writes"), func() error {
		for _, node := range nodes {
			if tryWrite(f, node) == nil {
				return fmt.Errorf("%s acknowledged one", node)
			}
		}
		return nil
	})
}

// awaitWritable waits until the fleet has converged on a primary that takes writes.
func awaitWritable(f *ft.Fleet) (primary *ft.Process) {
	f.T.Helper()
	ft.Eventually(f.T, "the fleet converges and takes writes", func() (err error) {
		if primary, err = f.Converged(); err != nil {
			return err
		}
		return tryWrite(f, primary)
	})
	return primary
}

// recoversWith requires that the fleet takes writes unaided, and that each node that is awake then holds the keys.
func recoversWith(f *ft.Fleet, keys ...[]string) *ft.Process {
	f.T.Helper()
	primary := awaitWritable(f)
	f.AwaitReplication(primary)
	ft.Check(f.T, allHold(ft.Awake(f.Nodes), slices.Concat(keys...)))
	return primary
}

func allHold(nodes []*ft.Process, keys []string) (err error) {
	for _, node := range nodes {
		if lost := node.Lost(keys); lost > 0 {
			err = errors.Join(err, fmt.Errorf("%s lacks %d of %d keys", node, lost, len(keys)))
		}
	}
	return err
}

// resetUntilForgotten repeats SENTINEL RESET, which may be refused at first, until no sentinel lists the processes.
func resetUntilForgotten(f *ft.Fleet, gone ...*ft.Process) {
	f.T.Helper()
	for _, s := range ft.Awake(f.Sentinels) {
		ft.Eventually(f.T, fmt.Sprint(s, " forgets ", gone), func() error {
			for _, p := range gone {
				if viewOf(s, p) != nil {
					return errors.Join(fmt.Errorf("it still lists %s", p), proposeReset(ft.Awake(f.Sentinels)...))
				}
			}
			return nil
		})
	}
}

// proposeReset sends SENTINEL RESET to each sentinel, and returns the refusals.
func proposeReset(sentinels ...*ft.Process) (refusals error) {
	for _, s := range sentinels {
		_, err := s.Do("SENTINEL", "RESET", group)
		refusals = errors.Join(refusals, err)
	}
	return refusals
}

func startEach(processes ...*ft.Process) {
	for _, p := range processes {
		p.Start()
	}
}

func wholeFleet(f *ft.Fleet) []*ft.Process { return slices.Concat(f.Nodes, f.Sentinels) }

// cutOff splits the processes from the rest of the fleet.
func cutOff(f *ft.Fleet, side ...*ft.Process) {
	f.T.Helper()
	f.Split(ft.Hosts(side...), ft.Hosts(ft.Except(wholeFleet(f), side...)...))
}

// withQuorumOfTwo lets a minority of five sentinels start an election.
func withQuorumOfTwo(f *ft.Fleet) {
	for _, s := range f.Sentinels {
		monitorOnly(s, f.A)
	}
}

// monitorOnly gives the sentinel a fresh config file whose monitor line names the node.
func monitorOnly(s, node *ft.Process) {
	s.Reconfigure("sentinel monitor", fmt.Sprintf("sentinel monitor %s %s 2", group, node.HostPort()))
}

// delayFullSyncs gives a stock node, from its next start on, Redis's default wait before a
// full sync. The sentinels need it to be first when the node restarts with less data.
func delayFullSyncs(node *ft.Process) *ft.Process {
	return node.Reconfigure("repl-diskless-sync-delay", "repl-diskless-sync-delay 5")
}

func aofEnd(t ft.T, node *ft.Process) ft.AOFEnd {
	t.Helper()
	end, err := node.AOFEnd()
	ft.Check(t, err)
	return end
}
