package replstream_test

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
)

const noPings = "repl-ping-replica-period 3600"

func (p *peer) position() (id string, offset int) {
	p.t.Helper()
	info := p.Info()
	offset, err := strconv.Atoi(info["master_repl_offset"])
	fleettest.Check(p.t, err)
	return info["master_replid"], offset
}

func (p *peer) expectFork(id string, offset int) {
	p.t.Helper()
	p.expectInfo("master_replid2", id)
	p.expectInfo("second_repl_offset", offset+1)
}

// appendUnnoted adds what a crash leaves of a write that lost its end.
func (p *peer) appendUnnoted(args ...string) {
	p.t.Helper()
	increments, err := filepath.Glob(p.path("appendonlydir/*.incr.aof"))
	fleettest.Check(p.t, err)
	path := increments[len(increments)-1]
	data, err := os.ReadFile(path)
	fleettest.Check(p.t, err)
	fleettest.Check(p.t, os.WriteFile(path, append(resp.AppendCommand(data, args...), "#@1"...), 0o600))
}

func TestPositionSurvivesACrashUnderEveryPolicy(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"always", "everysec", "no"} {
		t.Run(policy, func(t *testing.T) {
			l := newLab(t)
			primary := l.start(picket, "appendonly yes", "appendfsync "+policy, noPings)
			replica := l.replicaOf(primary, picket)
			primary.Must("SET", "k", 1)
			id, offset := primary.position()
			replica.AwaitLevel(primary.Process)
			for range 3 {
				primary.crash()
				primary.start().expectFork(id, offset)
				expectEqual(primary, replica)
				primary.expectInfo("sync_full", 0)
				primary.Must("BGREWRITEAOF")
				primary.AwaitInfo("aof_rewrites", 1)
				fleettest.Throughout(t, 300*time.Millisecond, "no PING comes before its period", func() error {
					return primary.Info().Expect("master_repl_offset", offset)
				})
			}
		})
	}
}

func TestWritesPastThePositionAreKeptOnABranch(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "appendonly yes", noPings)
	replica := l.replicaOf(primary, picket)
	primary.Must("SET", "k", 1)
	id, offset := primary.position()
	replica.AwaitLevel(primary.Process)
	replica.unplug()
	for _, value := range []string{"2", "3"} {
		primary.crash()
		primary.appendUnnoted("SET", "k", value)
		primary.start().expect(value, "GET", "k")
		primary.expectFork(id, offset)
		primary.stop()
		primary.start().expectFork(id, offset)
		primary.expectInfo("master_repl_offset", offset+1)
	}
	replica.follow(primary)
	expectEqual(primary, replica)
	primary.expectInfo("sync_partial_ok", 0)
}

func TestReplicaPastItsPositionNeedsAFullSync(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, noPings)
	replica := l.replicaOf(primary, picket, "appendonly yes")
	replica.AwaitInfo("aof_rewrites", 2)
	primary.Must("INCR", "k")
	replica.AwaitLevel(primary.Process)
	replica.stop()
	primary.Must("INCR", "k")
	replica.appendUnnoted("INCR", "k")
	expectEqual(primary, replica.start())
	primary.expectInfo("sync_partial_ok", 0)
}

func TestRedisSkipsTheNotes(t *testing.T) {
	l := newLab(t)
	primary := l.start(picket, "appendonly yes")
	l.replicaOf(primary, picket)
	primary.scramble(1, 300)
	want := primary.lasting()
	primary.stop()
	fleettest.Check(t, difference(want, l.inherit(primary, stock, "appendonly yes").contents()))
}
