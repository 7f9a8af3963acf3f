package compat

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// Whoever changes the meaning of a field can change its unit test to match, but not
// the release. So both programs open the golden state files, and must report the same.
// The files name hosts, so each program runs in a namespace that has no route to them.
func TestGoldenFilesKeepTheirMeaning(t *testing.T) {
	t.Parallel()
	for name, format := range map[string]struct {
		open func(*testing.T, *ft.Lab) names
		// proof is a fact that the program can only have from the file.
		proof string
	}{
		"sentinel state 1": {openSentinelState("v1.state", `sentinel monitor "<cache> \"é\"" 10.0.0.1 6379 2`), "sentinel current-epoch 5"},
		"sentinel state 2": {openSentinelState("v2.state", "sentinel monitor-cluster shop 10.0.0.1 7000 2"), "shop-89abcdef has config-epoch 3"},
		"node state 1":     {openNodeState, "picket_epoch:8"},
		"cluster file 1":   {openClusterFile, "shard " + strings.Repeat("a", 40)},
	} {
		t.Run(name, func(t *testing.T) {
			read := func(program string) names {
				lab := ft.NewIsolatedLab(t)
				lab.Program = program
				return format.open(t, lab)
			}
			released := read(releasedProgram(t))
			if !released[format.proof] {
				t.Fatalf("the release did not take the file in; it reports %q", released.sorted())
			}
			current := read(ft.Binary(t))
			if err := released.keptIn(current); err != nil {
				t.Errorf("the golden file has changed its meaning: %v\nnow it reads as %q", err, current.sorted())
			}
		})
	}
}

// place copies the released golden file with this base name that holds a text, wherever it is.
func place(t *testing.T, base, holding, to string) {
	t.Helper()
	released := releasedTree(t)
	for _, name := range goldenFiles(t, released) {
		if data := released.read(t, name); filepath.Base(name) == base && strings.Contains(data, holding) {
			ft.Check(t, os.WriteFile(to, []byte(data), 0o600))
			return
		}
	}
	t.Fatalf("the release has no golden file %s that holds %s", base, holding)
}

func openSentinelState(golden, monitorLine string) func(*testing.T, *ft.Lab) names {
	return func(t *testing.T, lab *ft.Lab) names {
		s := lab.NewSentinel(ft.Picket, "s", monitorLine)
		place(t, golden, `"picket-sentinel-state"`, s.ConfigFile+".state")
		place(t, "v1.state.history", "", s.ConfigFile+".state.history")
		s.Start().Must("SENTINEL", "FLUSHCONFIG")
		defer s.Stop()

		facts := names{}
		for line := range strings.Lines(tree(s.Dir).read(t, filepath.Base(s.ConfigFile))) {
			if strings.HasPrefix(line, "sentinel ") {
				facts.add("%s", strings.TrimSpace(line))
			}
		}
		for _, item := range s.Must("SENTINEL", "MASTERS").Items {
			group := item.Fields()
			for _, field := range []string{"ip", "port", "config-epoch", "num-slaves", "num-other-sentinels"} {
				facts.add("%s has %s %s", group["name"], field, group[field])
			}
		}
		return facts
	}
}

func openNodeState(t *testing.T, lab *ft.Lab) names {
	node := lab.NewNode(ft.Picket, "node", "supervised-by-sentinel yes")
	place(t, "v1.state", `"node_id"`, filepath.Join(node.DataDir, fmt.Sprintf("picket-node-%d.state", node.Port)))
	defer node.Stop()

	facts, info := names{}, node.Start().Info()
	for _, field := range strings.Fields("node_id epoch data_epoch fenced intact writable members previous_members") {
		facts.add("picket_%s:%s", field, info["picket_"+field])
	}
	return facts
}

func openClusterFile(t *testing.T, lab *ft.Lab) names {
	node := lab.NewNode(ft.Picket, "node", "cluster-enabled yes")
	node.Port = 7000
	place(t, "v1.conf", `"picket-cluster"`, filepath.Join(node.DataDir, "nodes.conf"))
	defer node.Stop()

	facts, info := names{}, node.Start().Info()
	facts.add("shard %s", info["picket_shard_id"])
	facts.add("follows %s %s", info["master_host"], info["master_port"])
	// The node takes a new id, since its state file is not there.
	for line := range strings.Lines(strings.ReplaceAll(node.Must("CLUSTER", "NODES").Text, node.NodeID(), "myself")) {
		words := strings.Fields(line)
		id, addr, primary, epoch, slots := words[0], words[1], words[3], words[6], words[8:]
		facts.add("node %s at %s follows %s in epoch %s with the slots %s", id, addr, primary, epoch, slots)
	}
	return facts
}
