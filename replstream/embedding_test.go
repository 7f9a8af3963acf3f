package replstream_test

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/replstream"
)

// embed runs a node that has directives alone, and names no dir.
func (l *lab) embed(directives ...string) *peer {
	l.t.Helper()
	p := l.prepare(picket)
	return p.embed(directives...)
}

func (p *peer) embed(directives ...string) *peer {
	p.t.Helper()
	listener, err := net.Listen("tcp", p.Addr())
	fleettest.Check(p.t, err)
	p.node, err = replstream.New(replstream.Config{
		Directives: append([]string{`save ""`, "protected-mode no", "repl-diskless-sync-delay 0"}, directives...),
		Listener:   listener, Logger: slog.New(slog.NewTextHandler(&p.log, nil)),
	})
	fleettest.Check(p.t, err)
	ctx, cancel := context.WithCancel(context.Background())
	p.cancel, p.ran = cancel, make(chan error, 1)
	go func(node *replstream.Node) { p.ran <- node.Run(ctx) }(p.node)
	p.AwaitInfo("loading", 0)
	return p
}

// labInEmptyDir moves the whole process to an empty folder, so its test cannot be parallel.
func labInEmptyDir(t *testing.T) *lab {
	l := &lab{Lab: fleettest.NewLab(t), t: t}
	t.Chdir(t.TempDir())
	t.Setenv("TMPDIR", t.TempDir())
	return l
}

func expectFiles(t *testing.T, dir string, count int) {
	t.Helper()
	if files, err := os.ReadDir(dir); err != nil || len(files) != count {
		t.Fatalf("%s holds %v (%v), want %d files", dir, files, err, count)
	}
}

func TestEmbeddedNodesWithoutPersistenceWriteNoFile(t *testing.T) {
	l := labInEmptyDir(t)
	a := l.embed("supervised-by-sentinel yes")
	b := l.embed("supervised-by-sentinel yes", "replicaof "+a.HostPort())
	a.order("PROMOTE", 1, 1)
	b.AwaitLevel(a.Process)
	a.setMembers(1, a, b)
	a.order("FENCE", 2, 1)
	b.order("PROMOTE", 2, 2)
	a.orderToFollow(2, 3, b)
	a.refuses("STALE 2", "PICKET", "PROMOTE", 1, 9)

	first, second := l.embed("cluster-enabled yes"), l.embed("cluster-enabled yes")
	first.Must("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	second.Must("CLUSTER", "MEET", first.Host.IP, first.Port)
	for _, p := range []*peer{a, b, first, second} {
		p.stop()
	}
	expectFiles(t, ".", 0)
	expectFiles(t, os.TempDir(), 0)
}

func TestAnEmbeddedNodeStillSetsAsideWhatASyncWouldLose(t *testing.T) {
	l := labInEmptyDir(t)
	diverged, primary := l.embed("supervised-by-sentinel no"), l.embed()
	diverged.Must("SET", "only-here", 1)
	diverged.Must("CONFIG", "SET", "supervised-by-sentinel", "yes")
	diverged.follow(primary)
	diverged.AwaitLevel(primary.Process)
	path := diverged.Info()["rdb_set_aside_file"]
	data, err := os.ReadFile(path)
	if err != nil || !strings.Contains(string(data), "only-here") {
		t.Fatalf("the set-aside file %q lacks the key (%v)", path, err)
	}
	if folder, err := os.Stat(filepath.Dir(path)); err != nil || folder.Mode().Perm() != 0o700 {
		t.Errorf("its folder is not private: %v, %v", folder, err)
	}
	expectFiles(t, ".", 0)
}

func TestAnEmbeddedNodeKeepsItsStateWhereItHasFiles(t *testing.T) {
	for name, runs := range map[string][2][]string{
		"a dir":                 {{"dir ."}, {"dir ."}},
		"snapshots":             {{"save 60 1"}, {"save 60 1"}},
		"an append-only file":   {{"appendonly yes"}, {"appendonly yes"}},
		"an earlier state file": {{"dir ."}, nil},
		"a cluster file's name": {{"cluster-enabled yes", "cluster-config-file c.conf"}, {"cluster-enabled yes", "cluster-config-file c.conf"}},
		"an earlier nodes.conf": {{"cluster-enabled yes", "dir ."}, {"cluster-enabled yes"}},
	} {
		t.Run(name, func(t *testing.T) {
			p := labInEmptyDir(t).prepare(picket)
			var ids []string
			for _, run := range []int{0, 1, 1} {
				p.embed(append(runs[run], "supervised-by-sentinel yes")...)
				ids = append(ids, p.Info()["picket_node_id"])
				p.crash()
			}
			if len(slices.Compact(ids)) != 1 {
				t.Errorf("its ids were %q", ids)
			}
		})
	}
}
