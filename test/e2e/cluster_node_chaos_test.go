package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const shuttledSlots = 6

// churn sets and deletes keys of its own until stop is set. Each command returns
// the old value, which must be the last acknowledged one or a later one that got no reply.
func churn(t *testing.T, c *ft.Cluster, name int, acks *atomic.Int64, stop *atomic.Bool) {
	possible := map[string][]string{}
	for slot := range shuttledSlots {
		for n := range 12 {
			possible[move{slot: slot}.key(100*name+n)] = []string{""}
		}
	}
	for step := 0; !stop.Load(); {
		for key := range possible {
			step++
			command, value := []any{"SET", key, step, "GET"}, fmt.Sprint(step)
			if rand.N(3) == 0 {
				command, value = []any{"GETDEL", key}, ""
			}
			switch reply, err := c.Do(command...); {
			case err == nil && !slices.Contains(possible[key], reply.Text):
				t.Errorf("%s held %q, want one of %q", key, reply.Text, possible[key])
				return
			case err == nil:
				possible[key] = []string{value}
				acks.Add(1)
			case reply.Type != '-':
				possible[key] = append(possible[key], value)
			}
		}
	}
}

// shuttle moves slots to and fro, a few keys at a time, until a command fails.
func shuttle(c *ft.Cluster, primaries [2]*ft.Process, ids [2]string) {
	ok := func(node *ft.Process, command ...any) bool {
		_, err := node.Do(command...)
		return err == nil
	}
	for {
		slot := rand.N(shuttledSlots)
		from := max(0, slices.Index(primaries[:], c.Owner(slot)))
		source, target, targetID := primaries[from], primaries[1-from], ids[1-from]
		if !ok(target, "CLUSTER", "SETSLOT", slot, "IMPORTING", ids[from]) || !ok(source, "CLUSTER", "SETSLOT", slot, "MIGRATING", targetID) {
			return
		}
		for left := 1; left > 0; {
			keys, err := source.Do("CLUSTER", "GETKEYSINSLOT", slot, 4)
			command := []any{"MIGRATE", target.Host.IP, target.Port, "", 0, 30000, "KEYS"}
			for _, key := range keys.Strings() {
				command = append(command, key)
			}
			if left = len(keys.Items); err != nil || left > 0 && !ok(source, command...) {
				return
			}
		}
		if !ok(target, "CLUSTER", "SETSLOT", slot, "NODE", targetID) || !ok(source, "CLUSTER", "SETSLOT", slot, "NODE", targetID) {
			return
		}
	}
}

func TestNoWriteIsLostWhenPrimariesDieInMigrations(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 2})
	makeDurable(t, c.Shards[0])
	makeDurable(t, c.Shards[1])
	var (
		acks    atomic.Int64
		stop    atomic.Bool
		clients sync.WaitGroup
	)
	defer clients.Wait()
	defer stop.Store(true)
	for name := range 3 {
		clients.Go(func() { churn(t, c, name, &acks, &stop) })
	}
	awaitAcks := func(more int64) {
		want := acks.Load() + more
		ft.Eventually(t, "the clients make progress", func() error {
			if have := acks.Load(); have < want && !t.Failed() {
				return fmt.Errorf("%d of %d writes", have, want)
			}
			return nil
		})
	}

	primaries := [2]*ft.Process{c.Shards[0][0], c.Shards[1][0]}
	for epoch := 1; epoch <= 4; epoch++ {
		var operator sync.WaitGroup
		ids := [2]string{primaries[0].NodeID(), primaries[1].NodeID()}
		operator.Go(func() { shuttle(c, primaries, ids) })
		awaitAcks(100)
		time.Sleep(rand.N(50 * time.Millisecond)) // not a wait: it varies the step at which the primary dies
		shard := epoch % 2
		dead := primaries[shard]
		dead.Kill()
		operator.Wait()

		promoted := promoteBest(t, epoch, ft.Except(c.Shards[shard], dead)...)
		primaries[shard] = promoted
		dead.Start().AwaitInfo("loading", 0)
		dead.Must("PICKET", "FOLLOW", epoch, 2, promoted.Host.IP, promoted.Port)
		dead.AwaitLevel(promoted)
		c.AwaitAgreement()
		c.MustCLI("fix", promoted.Addr())
		wantSound(t, c)
	}
	awaitAcks(500)
}
