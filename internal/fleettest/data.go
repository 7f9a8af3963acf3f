package fleettest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// SeedKeys is how many keys a fleet holds when it has started.
const SeedKeys = 1000

// Keys returns n distinct key names.
func Keys(prefix string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprint(prefix, ":", i)
	}
	return keys
}

// SetAll returns a command that sets each key to 1.
func SetAll(keys []string) []any {
	command := []any{"MSET"}
	for _, key := range keys {
		command = append(command, key, 1)
	}
	return command
}

// Lacks counts the keys that do not hold 1 on the node.
func (p *Process) Lacks(keys []string) (lacking int, err error) {
	for batch := range slices.Chunk(keys, 5000) {
		command := []any{"MGET"}
		for _, key := range batch {
			command = append(command, key)
		}
		reply, err := p.Do(command...)
		if err != nil {
			return 0, err
		}
		lacking += len(batch)
		for _, value := range reply.Items {
			if value.Text == "1" {
				lacking--
			}
		}
	}
	return lacking, nil
}

// Lost is Lacks, once the node serves reads.
func (p *Process) Lost(keys []string) (lost int) {
	p.lab.T.Helper()
	Eventually(p.lab.T, p.String()+" serves reads", func() (err error) {
		lost, err = p.Lacks(keys)
		return err
	})
	return lost
}

// Seed writes the seed keys to A and waits until the replicas have them.
func (f *Fleet) Seed() {
	f.T.Helper()
	Eventually(f.T, "the primary takes the seed keys", func() error {
		_, err := f.A.Do(SetAll(Seeded())...)
		return err
	})
	f.AwaitReplication(f.A)
}

// Seeded returns the names of the seed keys.
func Seeded() []string { return Keys("seed", SeedKeys) }

// HoldsSeed returns nil if the node has every seed key.
func (p *Process) HoldsSeed() error {
	lacking, err := p.Lacks(Seeded())
	if lacking > 0 {
		return fmt.Errorf("%s lacks %d of the %d seed keys", p, lacking, SeedKeys)
	}
	return err
}

// FullSyncs returns how many full syncs each node that is awake has served.
func (f *Fleet) FullSyncs() map[*Process]int {
	counts := map[*Process]int{}
	for _, node := range Awake(f.Nodes) {
		counts[node] = node.Info().Int("sync_full")
	}
	return counts
}

// FullSyncsSince returns how many full syncs have been served since FullSyncs gave the counts.
func (f *Fleet) FullSyncsSince(before map[*Process]int) (total int) {
	for node, count := range f.FullSyncs() {
		total += max(0, count-before[node])
	}
	return total
}

// Durable returns nil if every node is a member of the quorum and holds its data.
func (f *Fleet) Durable() error {
	for _, node := range f.Nodes {
		info := node.Info()
		err := errors.Join(info.Expect("picket_intact", 1), info.Expect("picket_previous_members", ""))
		if members := info["picket_members"]; members == "" || len(strings.Split(members, ",")) != len(f.Nodes) {
			err = fmt.Errorf("picket_members is %q", members)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", node, err)
		}
	}
	return nil
}
