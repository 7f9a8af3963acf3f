package e2e

import (
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// watchThrough starts a sentinel that knows a node by another port of its host.
func watchThrough(node *ft.Process, lab *ft.Lab, port int, downAfter time.Duration) *ft.Process {
	return lab.NewSentinel(ft.Picket, "s1",
		fmt.Sprintf("sentinel monitor %s %s %d 1", group, node.Host.IP, port),
		fmt.Sprintf("sentinel down-after-milliseconds %s %d", group, downAfter.Milliseconds())).Start()
}

func staysUp(t *testing.T, s *ft.Process, period time.Duration) {
	t.Helper()
	ft.Throughout(t, period, "no node is called down", func() error {
		if events := s.Events().Matching("+sdown"); len(events) > 0 {
			return errors.New(events[0].Payload)
		}
		return nil
	})
}

func TestRepliesMayTakeMostOfDownAfter(t *testing.T) {
	t.Parallel()
	const roundTrip, downAfter = 5500 * time.Millisecond, 9 * time.Second
	lab := ft.NewLab(t)
	node := lab.NewNode(ft.Redis, "A").Start()
	s := watchThrough(node, lab, ft.NewProxy(node, ft.Link{Delay: roundTrip / 2}).Port, downAfter)
	staysUp(t, s, downAfter+time.Second)
	ft.Check(t, s.Record(group).Expect("runid", node.Info()["run_id"]))
}

func TestAForgottenConnectionIsReplacedBeforeDownAfter(t *testing.T) {
	t.Parallel()
	const downAfter = 9 * time.Second
	lab := ft.NewLab(t)
	node := lab.NewNode(ft.Redis, "A").Start()
	firewall := (&front{target: always(node)}).start(t, node.Host)
	s := watchThrough(node, lab, firewall.port, downAfter)
	ft.Eventually(t, "the node has answered", func() error { return s.Record(group).Expect("flags", "master") })
	firewall.era.Add(1)
	staysUp(t, s, downAfter+2*time.Second)
}

func TestNewSettingsKeepTheConnectionsThatANewPasswordSpares(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.SentinelCount = 1
		f := ft.Start(t, o)
		s := f.Sentinels[0]
		s.Must("SENTINEL", "SET", group, "down-after-milliseconds", 1500, "rename-command", "SCRIPT", "OTHER")
		for _, node := range f.Nodes {
			node.Must("CONFIG", "SET", "requirepass", "new")
		}
		staysUp(t, s, quiet)
	})
}

func TestFullNodesChangeRoles(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) *ft.Fleet {
		f := ft.Start(t, ft.Options{NodeKind: ft.Redis, Prepare: func(f *ft.Fleet) { f.B.Configure("replica-priority 10") }})
		for _, node := range f.Nodes {
			node.Must("CONFIG", "SET", "maxmemory", 1, "maxmemory-policy", "noeviction")
		}
		refused(t, f.A, "^OOM", "SET", "k", "v")
		return f
	}
	run(t, "a replica was promoted by hand", func(t *testing.T) {
		f := start(t)
		f.A.Kill()
		f.B.Must("REPLICAOF", "NO", "ONE")
		f.Converges(f.B, f.C)
	})
	run(t, "the old primary wakes", func(t *testing.T) {
		f := start(t)
		f.A.Freeze()
		primary := f.Converges(f.B, f.C)
		client := f.A.Conn()
		f.A.Resume()
		f.Converges(primary)
		closes(t, "a connection to the old primary", client)
	})
}

func TestARefusedOrderIsLoggedOnce(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{NodeKind: ft.Redis, SentinelCount: 1})
	s := f.Sentinels[0]
	ft.Check(t, f.B.Conn().Batch([]any{"MULTI"}, []any{"REPLICAOF", "NO", "ONE"}, []any{"ACL", "SETUSER", "default", "-slaveof", "-replicaof"}, []any{"EXEC"}))
	ft.Eventually(t, "the repair has been tried three times", func() error {
		if tries := len(s.Events().Matching("+convert-to-slave")); tries < 3 {
			return fmt.Errorf("it was tried %d times", tries)
		}
		return nil
	})
	lines := 0
	for line := range strings.Lines(s.Log()) {
		if ft.ContainsAll(line, "did not carry out", f.B.Addr(), "demote", "NOPERM") {
			lines++
		}
	}
	equal(t, "log lines that give the node, the order and the cause", lines, 1)
}

func TestSwitchoverThroughALoadBalancer(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{})
	var turn atomic.Int64
	balancer := (&front{target: func() *ft.Process { return f.Sentinels[turn.Add(1)%3] }}).start(t, f.Observer)
	out, err := ft.Command(ft.Binary(t), "switchover", group, "--sentinel", balancer.addr, "--no-discovery",
		"--to", f.B.Addr(), "--wait", "20s").CombinedOutput()
	if err != nil || !strings.Contains(string(out), "the primary is now "+f.B.Addr()) {
		t.Errorf("picket switchover: %v\n%s", err, out)
	}
	f.Converges(f.B)
}
