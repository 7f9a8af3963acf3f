package replstream_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

// inherit starts a peer on the files of one that has stopped.
func (l *lab) inherit(from *peer, kind fleettest.Kind, config ...string) *peer {
	p := l.prepare(kind, config...)
	fleettest.Check(l.t, os.CopyFS(p.DataDir, os.DirFS(from.DataDir)))
	return p.start()
}

// lasting returns the contents once no key is about to expire.
func (p *peer) lasting() map[string]string {
	for db := range 16 {
		conn := p.Conn()
		_, err := conn.Do("SELECT", db)
		fleettest.Check(p.t, err)
		keys, err := conn.Do("KEYS", "*")
		fleettest.Check(p.t, err)
		for _, key := range keys.Strings() {
			_, err := conn.Do("PEXPIRE", key, 3_600_000, "GT")
			fleettest.Check(p.t, err)
		}
	}
	return p.contents()
}

func TestSnapshotsGoBothWays(t *testing.T) {
	inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
		writer := l.start(from)
		writer.scramble(20, 2000)
		want := writer.lasting()
		writer.Must("SAVE")
		writer.expectInfo("rdb_changes_since_last_save", 0)
		writer.crash()
		fleettest.Check(l.t, difference(want, l.inherit(writer, to).contents()))
	})
}

func TestAppendOnlyFilesGoBothWays(t *testing.T) {
	inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
		writer := l.start(from, "appendonly yes")
		writer.scramble(21, 700)
		writer.scrambleDuring(22, func() {
			rewrites := writer.Info().Int("aof_rewrites")
			writer.Must("BGREWRITEAOF")
			writer.AwaitInfo("aof_rewrites", rewrites+1)
			writer.AwaitInfo("aof_rewrite_in_progress", 0)
		})
		writer.scramble(23, 700)
		want := writer.lasting()
		writer.crash()
		fleettest.Check(l.t, difference(want, l.inherit(writer, to, "appendonly yes").contents()))
	})
}

func TestNewerServersSnapshotsReachRedis70(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"redis-6.2.16", "redis-7.4.1", "valkey-8.0.1"} {
		t.Run(name, func(t *testing.T) {
			l := newLab(t)
			node := l.prepare(picket)
			fleettest.Check(t, os.WriteFile(node.path("dump.rdb"), []byte(fixture(t, name+".rdb")), 0o600))
			node.start().Must("SAVE")
			node.expect("245", "XLEN", "stream:groups")
			fleettest.Check(t, difference(node.contents(), l.inherit(node, stock).contents()))
		})
	}
}

func TestSavePointsAndShutdown(t *testing.T) {
	p := newLab(t).start(picket, "save 1 1")
	p.Must("SET", "by", "save point")
	p.AwaitInfo("rdb_saves", 1)
	p.Must("CONFIG", "SET", "save", "3600 1")
	for _, step := range []struct {
		shutdown []any
		want     string
	}{
		{[]any{"SHUTDOWN", "NOSAVE"}, "save point"},
		{[]any{"SHUTDOWN"}, "shutdown"},
	} {
		p.Must("SET", "by", "shutdown")
		if reply, err := p.Do(step.shutdown...); err == nil {
			t.Fatalf("SHUTDOWN answered %v", reply)
		}
		fleettest.Check(t, p.wait())
		p.start().expect(step.want, "GET", "by")
	}
	p.refuses("syntax", "SHUTDOWN", "SAVE", "NOSAVE")
	p.refuses("No shutdown in progress", "SHUTDOWN", "ABORT")
}

func TestAppendOnlyCanBeSwitchedWithoutLoss(t *testing.T) {
	p := newLab(t).start(picket, "appendfsync always", "auto-aof-rewrite-min-size 10kb")
	p.Must("SET", "in the snapshot", 1)
	p.Must("SAVE")
	p.crash()
	p.Args = []string{"--appendonly", "yes"}
	p.start().Must("CONFIG", "SET", "appendonly", "no")
	p.Must("SET", "while off", 1)
	p.Must("CONFIG", "SET", "appendonly", "yes")
	p.Must("SET", "while on", strings.Repeat("x", 20<<10))
	p.crash()
	p.start().expect("3", "DBSIZE")
	p.Must("SET", "while on", strings.Repeat("y", 40<<10))
	p.AwaitInfo("aof_rewrites", 1)
}

func TestFullSyncReplacesTheAppendOnlyFile(t *testing.T) {
	l := newLab(t)
	primary, replica := l.start(picket), l.start(picket, "appendonly yes", "appendfsync always")
	replica.Must("SET", "obsolete", 1)
	primary.Must("SET", "synced", 1)
	replica.follow(primary)
	replica.AwaitLevel(primary.Process)
	primary.Must("SET", "streamed", 1)
	primary.expect("1", "WAIT", 1, 0)
	replica.crash()
	fleettest.Check(t, difference(primary.contents(), replica.start().contents()))
}

func TestDamagedFilesAreRefusedAndLeftAlone(t *testing.T) {
	l := newLab(t)
	const increment = "appendonlydir/appendonly.aof.1.incr.aof"
	for _, c := range []struct{ file, from, to, want string }{
		{"dump.rdb", "first", "frist", "the checksum is"},
		{"dump.rdb", "REDIS0009", "REDIS0013", "RDB offset 9: RDB version 13 is too new"},
		{increment, "$5\r\nfirst", "$4\r\nfirst", "incr.aof: offset 39"},
		{increment, "SET", "XYZ", "unknown command"},
	} {
		p := l.start(picket, "appendonly "+map[bool]string{true: "yes", false: "no"}[c.file == increment])
		p.Must("SET", "first", 1)
		p.Must("SET", "second", 2)
		p.Must("SAVE")
		p.stop()
		data, err := os.ReadFile(p.path(c.file))
		fleettest.Check(t, err)
		damaged := strings.Replace(string(data), c.from, c.to, 1)
		fleettest.Check(t, os.WriteFile(p.path(c.file), []byte(damaged), 0o600))

		p.Args = []string{"--save", "1", "0"}
		fleettest.Check(t, p.launch())
		if err := p.wait(); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("Run returned %v, want %q", err, c.want)
		}
		if after, _ := os.ReadFile(p.path(c.file)); string(after) != damaged {
			t.Errorf("%s was changed", c.file)
		}
	}
}

func TestCutOffAppendOnlyFileLoadsWithAWarning(t *testing.T) {
	p := newLab(t).start(picket, "appendonly yes")
	p.Must("SET", "whole", 1)
	conn := p.Conn()
	for _, command := range [][]any{{"MULTI"}, {"SET", "a", 1}, {"SET", "b", 1}, {"EXEC"}} {
		_, err := conn.Do(command...)
		fleettest.Check(t, err)
	}
	p.crash()
	path := p.path("appendonlydir/appendonly.aof.1.incr.aof")
	info, err := os.Stat(path)
	fleettest.Check(t, err)
	fleettest.Check(t, os.Truncate(path, info.Size()-3))

	p.start().expect("1", "DBSIZE")
	if !strings.Contains(p.log.String(), "ended inside a command") {
		t.Error("there was no warning")
	}
	p.Must("SET", "later", 1)
	p.crash()
	p.start().expect("2", "DBSIZE")
}

func TestFailingSnapshotsStopWritesAndShutdown(t *testing.T) {
	p := newLab(t).start(picket, "save 3600 1")
	p.Must("SET", "k", 1)
	fleettest.Check(t, os.Mkdir(p.path("dump.rdb"), 0o750))
	p.refuses("dump.rdb", "SAVE")
	p.refuses("MISCONF", "SET", "k", 2)
	p.refuses("MISCONF", "PING")
	p.refuses("Errors trying to SHUTDOWN", "SHUTDOWN")
	p.expect("1", "GET", "k")
	fleettest.Check(t, os.Remove(p.path("dump.rdb")))
	fleettest.Eventually(t, "a save succeeds", func() error { _, err := p.Do("SAVE"); return err })
	p.Must("SET", "k", 2)
}

func TestKillUnderAppendFsyncAlwaysLosesNoAcknowledgedWrite(t *testing.T) {
	l := newLab(t)
	p := l.NewNode(picket, "killed", "appendonly yes", "appendfsync always", "auto-aof-rewrite-min-size 1", "auto-aof-rewrite-percentage 1")
	random := rand.New(rand.NewPCG(1, 1))
	var acknowledged [8]atomic.Int64
	for round := range 10 {
		p.Start().AwaitInfo("loading", 0)
		var writers sync.WaitGroup
		var remaining atomic.Int64
		remaining.Store(1 + random.Int64N(600))
		due := make(chan struct{})
		for w := range acknowledged {
			key, conn := fmt.Sprint("counter", w), p.Conn()
			if held, want := p.Must("GET", key).Int(), int(acknowledged[w].Load()); held < want {
				t.Fatalf("round %d: %s is %d, but %d was acknowledged", round, key, held, want)
			}
			writers.Go(func() {
				for reply, err := conn.Do("INCR", key); err == nil; reply, err = conn.Do("INCR", key) {
					acknowledged[w].Store(int64(reply.Int()))
					if w == 0 && reply.Int()%5 == 0 {
						_, _ = conn.Do("BGREWRITEAOF") // refused while one runs
					}
					if remaining.Add(-1) == 0 {
						close(due)
					}
				}
			})
		}
		<-due
		p.Kill()
		writers.Wait()
	}
}
