package replstream_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
)

// expectOneFullSync allows for the snapshots that Redis abandons when the workload sends FLUSHALL.
func (p *peer) expectOneFullSync() {
	p.t.Helper()
	p.expectInfo("sync_full", 1+strings.Count(p.Log(), "terminated by signal 10"))
}

func TestFullSyncInBothFramingsWhileWritesGoOn(t *testing.T) {
	t.Parallel()
	for _, diskless := range []string{"yes", "no"} {
		t.Run("diskless "+diskless, func(t *testing.T) {
			inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
				primary := l.start(from, "repl-diskless-sync "+diskless)
				primary.scramble(1, 1000)
				primary.Must(fleettest.SetAll(fleettest.Keys("bulk", 200))...)
				var replica *peer
				primary.scrambleDuring(2, func() { replica = l.replicaOf(primary, to) })
				primary.scramble(3, 1500)
				expectEqual(primary, replica)
				primary.expectOneFullSync()
			})
		})
	}
}

func TestChainsPassOnTheSameStream(t *testing.T) {
	inEachPairing(t, func(l *lab, ends, middle fleettest.Kind) {
		top := l.start(ends)
		top.scramble(4, 500)
		relay := l.replicaOf(top, middle)
		top.Must("SET", "after", "the first sync")
		var bottom *peer
		top.scrambleDuring(5, func() { bottom = l.replicaOf(relay, ends) })
		top.scramble(6, 1500)
		expectEqual(top, relay, bottom)
		relay.expectOneFullSync()
	})
}

func TestCutLinkResumesUnlessTheBacklogIsOverrun(t *testing.T) {
	inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
		primary := l.start(from, "repl-backlog-size 256kb")
		replica := l.replicaOf(primary, to)
		conn := primary.Conn()
		do := func(args ...any) { _, err := conn.Do(args...); fleettest.Check(l.t, err) }
		do("SELECT", 5)
		do("INCR", "n")
		replica.AwaitLevel(primary.Process)
		primary.expect("1", "CLIENT", "KILL", "TYPE", "replica")
		do("INCR", "n") // in database 5, with no new SELECT in the stream
		expectEqual(primary, replica)
		replica.expect("1", "CLIENT", "KILL", "TYPE", "master")
		primary.scramble(7, 300)
		expectEqual(primary, replica)
		primary.expectInfo("sync_partial_ok", 2)
		primary.expectInfo("sync_full", 1)

		replica.unplug()
		primary.AwaitInfo("connected_slaves", 0)
		for range 100 {
			do("SET", "large", strings.Repeat("x", 16<<10))
		}
		replica.follow(primary)
		expectEqual(primary, replica)
		primary.expectInfo("sync_full", 2)
	})
}

func TestPromotionNeedsNoFullSync(t *testing.T) {
	inEachPairing(t, func(l *lab, others, heir fleettest.Kind) {
		old := l.start(others, "repl-ping-replica-period 3600")
		promoted, sibling := l.replicaOf(old, heir), l.replicaOf(old, others)
		old.Must("SET", "k", 1)
		expectEqual(old, promoted, sibling)
		id := old.Info()["master_replid"]
		promoted.Must("REPLICAOF", "NO", "ONE")
		promoted.expectInfo("master_replid2", id)
		promoted.scramble(8, 300)
		sibling.follow(promoted)
		old.follow(promoted)
		expectEqual(promoted, old, sibling)
		promoted.expectInfo("sync_full", 0)
	})
}

func TestDivergedPrimaryIsReplacedWhole(t *testing.T) {
	l := newLab(t)
	old := l.start(picket)
	promoted := l.replicaOf(old, picket)
	promoted.Must("REPLICAOF", "NO", "ONE")
	old.Must("SET", "orphan", 1)
	promoted.Must("SET", "kept", strings.Repeat("x", 100))
	old.follow(promoted)
	expectEqual(promoted, old)
	promoted.expectInfo("sync_full", 1)
}

func TestCleanRestartOfEitherEndResumes(t *testing.T) {
	t.Parallel()
	for _, files := range []string{"save 3600 1", "appendonly yes"} {
		t.Run(files, func(t *testing.T) {
			inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
				primary := l.start(from, files)
				replica := l.replicaOf(primary, to, files)
				primary.scramble(9, 300)
				expectEqual(primary, replica)
				if to == picket {
					replica.stop()
					primary.scramble(10, 100)
					expectEqual(primary, replica.start())
					primary.expectInfo("sync_full", 1)
				}
				if from == picket {
					primary.stop()
					primary.start().scramble(11, 100)
					expectEqual(primary, replica)
					primary.expectInfo("sync_full", 0)
				}
			})
		})
	}
}

func TestOneLargeValueStartsNoResyncLoop(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "repl-backlog-size 1mb", "client-output-buffer-limit replica 2mb 2mb 0")
	replicas := []*peer{l.replicaOf(primary, picket), l.replicaOf(primary, picket, "proto-max-bulk-len 1mb")}
	primary.Must("SET", "large", strings.Repeat("x", 3<<20))
	primary.expect("2", "WAIT", 2, 0)
	for _, replica := range replicas {
		replica.expect(fmt.Sprint(3<<20), "STRLEN", "large")
	}
	primary.expectInfo("sync_full", 2)
	primary.expectInfo("sync_partial_ok", 0)
}

func TestReplicaThatStopsReadingIsDropped(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "client-output-buffer-limit replica 2mb 0 0")
	fleettest.Check(t, primary.Conn().Send([]any{"PSYNC", "?", -1}))
	primary.AwaitInfo("connected_slaves", 1)
	fleettest.Eventually(t, "the replica is dropped", func() error {
		primary.Must("SET", "large", strings.Repeat("x", 1<<20))
		return primary.Info().Expect("connected_slaves", 0)
	})
	if !strings.Contains(primary.log.String(), "client-output-buffer-limit") {
		t.Error("the log does not name the limit")
	}
}

func TestSilenceEndsALinkAtBothEnds(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "repl-timeout 1")
	fleettest.Check(t, primary.Conn().Send([]any{"PSYNC", "?", -1}))
	primary.AwaitInfo("sync_full", 1)
	primary.AwaitInfo("connected_slaves", 0)

	mute := l.Observer.Listen()
	defer mute.Close()
	l.start(picket, "repl-timeout 1", "replicaof "+hostPort(mute)).awaitProblem("repl-timeout")
}

func TestReplicasShareADelayedSnapshot(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "repl-diskless-sync-delay 3600", "repl-diskless-sync-max-replicas 2")
	primary.scramble(12, 300)
	first := l.start(picket, "replicaof "+primary.HostPort())
	primary.AwaitInfo("connected_slaves", 1)
	first.expectInfo("master_link_status", "down")
	expectEqual(primary, l.replicaOf(primary, picket), first)
}

func TestWaitCountsReplicasThatHoldTheWrite(t *testing.T) {
	inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
		primary := l.start(from)
		replica := l.replicaOf(primary, to)
		conn := primary.Conn()
		fleettest.Check(l.t, conn.Send([]any{"SET", "k", 1}, []any{"WAIT", 1, 0}, []any{"WAIT", 2, 20}))
		for _, want := range []string{"OK", "1", "1"} {
			if reply, err := conn.Receive(); reply.Text != want {
				l.t.Fatalf("got %v, %v; want %s", reply, err, want)
			}
		}
		replica.expect("1", "GET", "k")
		replica.refuses("WAIT cannot be used", "WAIT", 1, 0)

		fleettest.Check(l.t, conn.Send([]any{"WAIT", 2, 0}))
		primary.AwaitInfo("blocked_clients", 1)
		primary.unplug()
		if _, err := conn.Receive(); err == nil || !strings.HasPrefix(err.Error(), "UNBLOCKED") {
			l.t.Fatalf("a demotion ended WAIT with %v", err)
		}
	})
}

func TestReplicaRules(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "min-replicas-to-write 1")
	primary.refuses("NOREPLICAS", "SET", "k", 1)
	replica := l.replicaOf(primary, picket, "replica-announce-ip replica.test", "replica-announce-port 7000", "replica-serve-stale-data no")
	primary.Must("SET", "k", 1)
	if role := primary.Must("ROLE").Items[2].Items[0].Strings(); role[0] != "replica.test" || role[1] != "7000" {
		t.Errorf("ROLE lists %v", role)
	}
	replica.refuses("READONLY", "SET", "k", 2)
	replica.expect("OK Already connected to specified master", "REPLICAOF", primary.Host.IP, primary.Port)
	replica.refuses("not a host name", "REPLICAOF", "a\r\nrole:master", 1)

	subscriber := replica.Conn()
	_, err := subscriber.Do("SUBSCRIBE", "news")
	fleettest.Check(t, err)
	primary.Must("PUBLISH", "news", "passed on")
	if message, err := subscriber.Receive(); err != nil || message.Items[2].Text != "passed on" {
		t.Errorf("the replica's subscriber got %v, %v", message, err)
	}

	replica.Must("CONFIG", "SET", "replica-read-only", "no")
	replica.Must("SET", "local", 1)
	primary.Must("SET", "k", 3)
	replica.AwaitLevel(primary.Process)
	replica.unplug()
	replica.refuses("MASTERDOWN", "GET", "k")
	primary.expect("0", "EXISTS", "local")
}

func TestOnlyThePrimaryDeletesExpiredKeys(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "enable-debug-command yes")
	replica := l.replicaOf(primary, picket)
	primary.Must("DEBUG", "SET-ACTIVE-EXPIRE", 0)
	primary.Must("SET", "k", 1, "PX", 20)
	replica.AwaitLevel(primary.Process)
	fleettest.Eventually(t, "the replica hides the key", func() error {
		if !replica.Must("GET", "k").Null {
			return fmt.Errorf("it is still shown")
		}
		return nil
	})
	replica.expect("1", "DBSIZE")
	primary.Must("GET", "k")
	replica.AwaitLevel(primary.Process)
	replica.expect("0", "DBSIZE")
}

func TestReplicationOverTLSWithAnACLUser(t *testing.T) {
	inEachPairing(t, func(l *lab, from, to fleettest.Kind) {
		l.UseTLS()
		primary := l.prepare(from, "requirepass outer", "user copier on >inner +psync +replconf +ping")
		primary.Login = []any{"outer"}
		primary.start().Must("SET", "before", 1)
		replica := l.start(to, "replicaof "+primary.HostPort(), "masteruser copier", "masterauth mistyped")
		if to == picket {
			replica.awaitProblem("WRONGPASS")
		}
		replica.Must("CONFIG", "SET", "masterauth", "inner")
		primary.Must("SET", "after", 1)
		replica.AwaitLevel(primary.Process)
		replica.expect("2", "DBSIZE")
		if slave := primary.Info()["slave0"]; !strings.Contains(slave, fmt.Sprint("port=", replica.Port)) {
			l.t.Errorf("the replica is listed as %s", slave)
		}
		if log := replica.log.String(); strings.Contains(log, "mistyped") || strings.Contains(log, "inner") {
			l.t.Error("a password is in the log")
		}
	})
}

func TestPrimaryByHostNameWithRenamedCommands(t *testing.T) {
	l := newLab(t)
	primary := l.prepare(picket, "rename-command SET PUT", `rename-command FLUSHALL ""`, `rename-command MODULE ""`)
	primary.Host.IP = "127.0.0.1"
	primary.Port = primary.Host.FreePort()
	primary.start().refuses("unknown command", "FLUSHALL")
	replica := l.start(picket, fmt.Sprint("replicaof localhost ", primary.Port), "rename-command SET STORE")
	replica.AwaitInfo("master_link_status", "up")
	replica.expectInfo("master_host", "localhost")
	primary.Must("PUT", "k", 1)
	expectEqual(primary, replica)
}

func TestSnapshotThatWasOnlySentConfirmsNothing(t *testing.T) {
	primary := newLab(t).start(picket)
	primary.Must("SET", "k", 1)
	fleettest.Check(t, primary.Conn().Send([]any{"PSYNC", "?", -1}))
	primary.awaitOnlineReplica()
	primary.expect("0", "WAIT", 1, 10)
}

func TestRedisCLIDownloadsASnapshot(t *testing.T) {
	l := newLab(t)
	primary, copied := l.start(picket), l.prepare(picket)
	primary.Must("SET", "k", 1)
	cli := fleettest.Command(fleettest.Need(t, "redis-cli"), "-h", primary.Host.IP, "-p", fmt.Sprint(primary.Port), "--rdb", copied.path("dump.rdb"))
	if out, err := cli.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	copied.start().expect("1", "GET", "k")
}
