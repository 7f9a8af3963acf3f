package compat

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// An upgrade is a fleet on its way from the release to this checkout, under writes.
// Each step ends with the fleet whole, and with every acknowledged write in it.
type upgrade struct {
	t *testing.T
	// groups share their sentinels. There are several if they are shards.
	groups  []*ft.Fleet
	proxies []*ft.PicketProxy
	writers []*ft.Writers
	// keys were written by the steps themselves.
	keys []string
}

func newUpgrade(t *testing.T, groups []*ft.Fleet, proxies ...*ft.PicketProxy) *upgrade {
	t.Helper()
	u, f := &upgrade{t: t, groups: groups, proxies: proxies}, groups[0]
	var clients []*ft.Client
	for _, proxy := range proxies {
		clients = append(clients, f.ClientOf(proxy.Process))
	}
	if len(groups) == 1 {
		clients, u.keys = append(clients, f.NewClient()), ft.Seeded()
	}
	for _, client := range clients {
		// Without quorum durability, only a write that reached a replica is sure to outlive its primary.
		client.Confirm = !f.Options.Durable
		u.writers = append(u.writers, ft.Write(t, client))
	}
	u.settle()
	return u
}

func (u *upgrade) describe(p *ft.Process) string {
	switch {
	case p.Kind == ft.Redis:
		return p.String()
	case p.Program == "":
		return "old " + p.String()
	}
	return "new " + p.String()
}

func (u *upgrade) replicas(f *ft.Fleet) []*ft.Process { return ft.Except(f.Nodes, f.Converges()) }

// await repeats a command that a moment without a lease may refuse.
func (u *upgrade) await(what string, p *ft.Process, command ...any) {
	u.t.Helper()
	ft.Eventually(u.t, what, func() error {
		_, err := p.Do(command...)
		return err
	})
}

// settle waits until the fleet could fail over and every writer gets through, and looks for lost writes.
func (u *upgrade) settle() {
	u.t.Helper()
	for _, f := range u.groups {
		f.Converges()
		f.AwaitReady()
	}
	for _, w := range u.writers {
		w.AwaitProgress()
	}
	keys := u.acknowledged()
	for _, proxy := range u.proxies {
		if lost := proxy.Lost(keys); lost > 0 {
			u.t.Fatalf("%d of %d acknowledged writes are lost, as read through the %s", lost, len(keys), u.describe(proxy.Process))
		}
	}
}

func (u *upgrade) acknowledged() []string {
	keys := slices.Clone(u.keys)
	for _, w := range u.writers {
		keys = append(keys, w.Acknowledged()...)
	}
	return keys
}

// stopForUpgrade stops a process. Its next start runs this checkout's program on the files that it left.
func (u *upgrade) stopForUpgrade(p *ft.Process) *ft.Process {
	u.t.Helper()
	u.t.Logf("upgrading %s", p)
	if status := p.Stop(); status != 0 {
		u.t.Fatalf("%s stopped with status %d", p, status)
	}
	p.Program = ft.Binary(u.t)
	return p
}

func (u *upgrade) replaceProxy(i int) {
	u.t.Helper()
	u.stopForUpgrade(u.proxies[i].Process).Start()
	u.settle()
}

func (u *upgrade) replaceSentinel(s *ft.Process) {
	u.t.Helper()
	before := u.memoryOf(s)
	u.stopForUpgrade(s)
	if s == u.groups[0].Sentinels[0] {
		s.WriteConfig() // this one has only its state file to go by; the others also have the release's rewrites
	}
	s.Start()
	ft.Check(u.t, before.keptIn(u.memoryOf(s)))
	u.settle()
}

// memoryOf returns what a sentinel must know again as soon as it has restarted.
func (u *upgrade) memoryOf(s *ft.Process) names {
	u.t.Helper()
	known := names{}
	known.add("%s has the id %s", s, s.Must("SENTINEL", "MYID").Text)
	for _, f := range u.groups {
		record := s.Record(f.Name)
		known.add("%s names %s for %s, since epoch %s", s, record.Addr(), f.Name, record["config-epoch"])
		for _, voter := range s.Records("SENTINELS", f.Name) {
			known.add("%s counts %s among the voters of %s", s, voter["runid"], f.Name)
		}
		var history []struct{ Epoch uint64 }
		ft.Check(u.t, json.Unmarshal([]byte(s.Must("SENTINEL", "HISTORY", f.Name).Text), &history))
		for _, failover := range history {
			known.add("%s remembers the failover of %s in epoch %d", s, f.Name, failover.Epoch)
		}
	}
	return known
}

// replaceNode upgrades a replica, which must pick up where it stopped.
func (u *upgrade) replaceNode(f *ft.Fleet, node *ft.Process) {
	u.t.Helper()
	before, syncs := node.Info(), f.FullSyncs()
	u.stopForUpgrade(node).Start()
	after := node.Info()
	ft.Check(u.t, errors.Join(after.Expect("picket_node_id", before["picket_node_id"]), after.Expect("picket_shard_id", before["picket_shard_id"])))
	if after.Int("picket_epoch") < before.Int("picket_epoch") {
		u.t.Fatalf("the epoch of %s fell from %s to %s", node, before["picket_epoch"], after["picket_epoch"])
	}
	u.settle()
	if f.FullSyncsSince(syncs) > 0 {
		u.t.Fatalf("%s needed a full sync, so it did not resume from what the release stored", node)
	}
}

// failOver kills the primary, has this sentinel replace it, and brings it back.
func (u *upgrade) failOver(f *ft.Fleet, leader *ft.Process) {
	u.t.Helper()
	f.LetOnlyLead(leader)
	u.settle()
	dead := f.Converges()
	promotions := len(leader.Events().Matching("+promoted-slave", f.Name))
	u.t.Logf("killing %s, with %s to lead", u.describe(dead), u.describe(leader))
	dead.Kill()
	heir := f.Converges(ft.Except(f.Nodes, dead)...)
	u.awaitPromotion(f, leader, heir, promotions)
	for _, w := range u.writers {
		w.AwaitProgress()
	}
	dead.Start()
	u.settle()
}

// switchOver asks a sentinel to make the target the primary.
func (u *upgrade) switchOver(f *ft.Fleet, leader, target *ft.Process) {
	u.t.Helper()
	f.LetOnlyLead(leader)
	promotions := len(leader.Events().Matching("+promoted-slave", f.Name))
	u.t.Logf("asking %s to switch over from %s", u.describe(leader), u.describe(f.Converges()))
	u.await("the switchover begins", leader, "SENTINEL", "FAILOVER", f.Name, "TO", target.Announced(), target.Port)
	u.awaitPromotion(f, leader, f.Converges(target), promotions)
	u.settle()
}

// awaitPromotion shows that the intended sentinel did the work.
func (u *upgrade) awaitPromotion(f *ft.Fleet, leader, heir *ft.Process, earlier int) {
	u.t.Helper()
	ft.Eventually(u.t, fmt.Sprintf("%s promotes %s", leader, heir), func() error {
		if since := leader.Events().Matching("+promoted-slave", f.Name)[earlier:]; len(since.Matching("+promoted-slave", "slave "+heir.Addr())) == 0 {
			return fmt.Errorf("it promoted %v", since)
		}
		return nil
	})
	u.t.Logf("promoted %s", u.describe(heir))
}

// finish fails the upgraded fleet over once more, and requires every write on every node of its group.
func (u *upgrade) finish() {
	u.t.Helper()
	first := u.groups[0]
	u.failOver(first, first.Sentinels[2])
	for _, w := range u.writers {
		w.Stop()
	}
	for _, f := range u.groups {
		for _, p := range slices.Concat(f.Nodes, f.Sentinels) {
			if strings.HasPrefix(u.describe(p), "old") {
				u.t.Errorf("%s was never upgraded", p)
			}
		}
		primary := f.Converges()
		f.AwaitReplication(primary)
		for _, replica := range u.replicas(f) {
			ft.Eventually(u.t, replica.String()+" holds its primary's keys", func() error {
				if got, want := keysOf(replica), keysOf(primary); !slices.Equal(got, want) {
					return fmt.Errorf("its %d keys are not the primary's %d", len(got), len(want))
				}
				return nil
			})
		}
	}
	keys := u.acknowledged()
	if lost := u.proxies[0].Lost(keys); lost > 0 {
		u.t.Errorf("%d of %d acknowledged writes are lost", lost, len(keys))
	}
	u.t.Logf("%d acknowledged writes", len(keys))
}

func keysOf(node *ft.Process) []string {
	return slices.Sorted(slices.Values(node.Must("KEYS", "*").Strings()))
}
