package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestFixCompletesAMigrationInterruptedAtAnyStep(t *testing.T) {
	t.Parallel()
	const keys = 10
	// Which end has more keys decides to which of them fix gives the slot.
	steps := []func(*testing.T, move){
		func(_ *testing.T, m move) { m.importing() },
		func(_ *testing.T, m move) { m.migrating() },
		func(_ *testing.T, m move) { m.importing(); m.migrating() },
		func(_ *testing.T, m move) { m.importing(); m.migrating(); m.send(0, 3) },
		func(_ *testing.T, m move) { m.importing(); m.migrating(); m.send(0, 8) },
		func(t *testing.T, m move) { m.importing(); m.migrating(); m.sendInVain(t, 0, 3) },
		func(t *testing.T, m move) { m.importing(); m.migrating(); m.send(3, 9); m.sendInVain(t, 0, 3) },
		func(_ *testing.T, m move) { m.importing(); m.migrating(); m.send(0, keys) },
		func(_ *testing.T, m move) { m.importing(); m.migrating(); m.send(0, keys); m.assignAt(m.target) },
		func(_ *testing.T, m move) { m.importing(); m.migrating(); m.send(0, keys); m.assignAt(m.source) },
	}
	for victim, name := range []string{"source dies", "target dies", "operator dies"} {
		run(t, name, func(t *testing.T) {
			c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 2})
			makeDurable(t, c.Shards[0])
			makeDurable(t, c.Shards[1])
			want := map[string]string{}
			var counted []string
			write := func(value string, command ...any) {
				_, err := c.Do(command...)
				ft.Check(t, err)
				want[command[1].(string)] = value
			}
			for slot, interrupted := range steps {
				m := move{slot, c.Shards[0][0], c.Shards[1][0]}
				for n := range keys {
					write("0", "SET", m.key(n), 0)
				}
				interrupted(t, m)
				// A stale copy at the target must undo neither.
				if slot != 1 { // with no importer, a key that is deleted has nowhere to be asked for
					write("", "DEL", m.key(0))
				}
				write("new", "SET", m.key(1), "new")
				counted = append(counted, m.key(2))
			}
			if victim < len(c.Shards) {
				shard := c.Shards[victim]
				shard[0].Kill()
				promoted := promoteBest(t, 1, shard[1:]...)
				c.AwaitAgreement()
				equal(t, "the primary of the shard's last slot", c.Owner(victim*8192+8191), promoted)
			}

			writers := startIncrementers(c, counted)
			c.MustCLI("fix", ft.Awake(c.Nodes)[0].Addr())
			writers.finish()
			wantSound(t, c)
			for i, key := range counted {
				want[key] = fmt.Sprint(writers.acked[i])
			}
			held := 0
			for key, value := range want {
				reply, err := c.Do("GET", key)
				ft.Check(t, err)
				equal(t, key, reply.Text, value)
				held += min(1, len(value))
			}
			equal(t, "keys in the cluster", c.Owner(8191).Must("DBSIZE").Int()+c.Owner(8192).Must("DBSIZE").Int(), held)
		})
	}
}

func TestMigrateHoldsOnlyItsOwnKeys(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	m := move{7, c.Nodes[0], c.Nodes[1]}
	m.source.Must("MSET", m.key(0), 1, m.key(1), 1)
	blocked := wantNoReply(t, m.source, "BLPOP", m.key(2), 0)
	subscriber := m.source.Conn()
	_, err := subscriber.Do("SSUBSCRIBE", m.key(3))
	ft.Check(t, err)
	m.importing()
	m.migrating()

	g, migration := newGate(t, m.target, 1), m.source.Conn()
	ft.Check(t, migration.Send(m.command(g.port, 30000, 0, 1)))
	<-g.answered
	held := wantNoReply(t, m.source, "INCR", m.key(0))
	equal(t, "another key of the slot", m.source.Must("INCR", m.key(1)).Int(), 2)
	g.verdict <- true
	wantReply(t, migration, "OK")
	wantReply(t, held, "ASK 7 "+m.target.Addr())

	m.target.Freeze()
	refused(t, m.source, "^IOERR", m.command(m.target.Port, 100, 1, 2)...)
	m.target.Resume()
	equal(t, "the key after a timeout", m.source.Must("INCR", m.key(1)).Int(), 3)

	m.send(1, 2)
	m.assignAt(m.target)
	wantReply(t, blocked, "MOVED 7 "+m.target.Addr())
	wantReply(t, subscriber, "sunsubscribe")
}

// Were a client sent to the target before the deletion is committed, a failover
// would bring the old value back over what that client wrote.
func TestAskWaitsUntilTheDeletionIsCommitted(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	makeDurable(t, c.Shards[0])
	m, replica := move{7, c.Shards[0][0], c.Shards[1][0]}, c.Shards[0][1]
	m.source.Must("SET", m.key(0), 1)
	m.importing()
	m.migrating()

	g := newGate(t, m.target, 1)
	ft.Check(t, m.source.Conn().Send(m.command(g.port, 30000, 0, 1)))
	<-g.answered
	replica.Freeze()
	g.verdict <- true
	m.source.AwaitInfo("db0", "")
	asked, counted := wantNoReply(t, m.source, "INCR", m.key(0)), wantNoReply(t, m.source, "CLUSTER", "COUNTKEYSINSLOT", m.slot)
	replica.Resume()
	wantReply(t, asked, "ASK 7")
	wantReply(t, counted, `:"0"`)
}

func TestLateAskDoesNotRecreateAKeyThatWentBack(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2})
	m := move{7, c.Nodes[0], c.Nodes[1]}
	m.source.Must("SET", m.key(0), 1)
	m.importing()
	m.migrating()
	m.send(0, 1)

	// What fix does when it gives the slot back to the source.
	m.source.Must("CLUSTER", "SETSLOT", m.slot, "STABLE")
	held := wantNoReply(t, m.source, "INCR", m.key(0))
	move{m.slot, m.target, m.source}.send(0, 1)
	wantReply(t, held, `:"2"`)
	late := m.target.Conn()
	ft.Check(t, late.Send([]any{"ASKING"}, []any{"INCR", m.key(0)}))
	wantReply(t, late, "OK")
	wantReply(t, late, "MOVED 7 "+m.source.Addr())
}

func TestTargetTakesNoKeysFromAReplacedPrimary(t *testing.T) {
	t.Parallel()
	c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, Replicas: 1})
	m, replica := move{7, c.Shards[0][0], c.Shards[1][0]}, c.Shards[0][1]
	m.source.Must("SET", m.key(0), 1)
	m.importing()
	m.migrating()
	g := newGate(t, m.target, 1)
	ft.Check(t, m.source.Conn().Send(m.command(g.port, 30000, 0, 1)))
	<-g.answered
	replica.AwaitLevel(m.source)
	id := m.source.NodeID()

	m.source.Freeze()
	promoteBest(t, 1, replica)
	closes(t, "the connection of the frozen primary's MIGRATE", g.upstream)
	refused(t, m.target, "^STALE", "PICKET", "GOSSIP", "SOURCE", id)

	// The successor carries on where it stopped.
	m.source = replica
	m.source.Must("INCR", m.key(0))
	m.send(0, 1)
	m.assignAt(m.target)
	equal(t, "the key", m.target.Must("GET", m.key(0)).Int(), 2)
}

func TestMigrationSurvivesARestart(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"append-only file": "appendonly yes", "snapshot": "save 3600 1"} {
		run(t, name, func(t *testing.T) {
			c := ft.StartCluster(t, ft.ClusterOptions{Shards: 2, NodeConfig: []string{config}})
			m := move{7, c.Nodes[0], c.Nodes[1]}
			m.source.Must("MSET", m.key(0), 1, m.key(1), 1)
			m.importing()
			m.migrating()
			m.sendInVain(t, 0, 2)
			m.source.Must("DEL", m.key(0))
			m.source.Must("INCR", m.key(1))
			for _, node := range c.Nodes {
				equal(t, "exit status", node.Stop(), 0)
				node.Start().AwaitInfo("loading", 0)
			}
			if nodes := m.source.Must("CLUSTER", "NODES").Text; !strings.Contains(nodes, "[7->-"+m.target.NodeID()+"]") {
				t.Fatalf("the source has forgotten the migration:\n%s", nodes)
			}
			equal(t, "keys left to migrate", m.source.Must("CLUSTER", "COUNTKEYSINSLOT", m.slot).Int(), 2)
			m.send(0, 2)
			m.assignAt(m.target)
			equal(t, "the keys", m.target.Must("MGET", m.key(0), m.key(1)).String(), `*[$null $"2"]`)
		})
	}
}

func TestMigrateOutsideAClusterAndWithRedis(t *testing.T) {
	t.Parallel()
	lab := ft.NewLab(t)
	picket, redis := lab.NewNode(ft.Picket, "picket", "requirepass hush"), lab.NewNode(ft.Redis, "redis", "requirepass hush")
	for _, node := range []*ft.Process{picket, redis} {
		node.Login = []any{"hush"}
		node.Start()
	}
	picket.Must("SET", "string", "text", "EX", 1000)
	picket.Must("HSET", "hash", "field", "value")
	picket.Must("XADD", "stream", "1-1", "field", "value")
	migrate := func(to *ft.Process, db int, options ...any) []any {
		return slices.Concat([]any{"MIGRATE", to.Host.IP, to.Port, "", db, 30000}, options, []any{"KEYS", "string", "hash", "stream", "hash"})
	}
	refused(t, picket, "Target instance replied with error: NOAUTH", migrate(redis, 0)...)
	refused(t, picket, "Target instance replied with error: WRONGPASS", migrate(redis, 0, "AUTH", "wrong")...)
	refused(t, picket, "Target instance replied with error: ERR DB index", migrate(redis, 99, "AUTH", "hush")...)
	refused(t, picket, "^IOERR", "MIGRATE", redis.Host.IP, redis.Host.FreePort(), "hash", 0, 1000)
	refused(t, picket, "cluster support disabled", "CLUSTER", "INFO")
	equal(t, "keys at the target after the failures", redis.Info()["db0"], "")

	picket.Must(migrate(redis, 0, "AUTH2", "default", "hush")...)
	equal(t, "keys left", picket.Must("DBSIZE").Int(), 0)
	redis.Must(migrate(picket, 0, "REPLACE", "AUTH", "hush")...)
	equal(t, "the hash", picket.Must("HGET", "hash", "field").Text, "value")
	equal(t, "the stream", picket.Must("XLEN", "stream").Int(), 1)
	if ttl := picket.Must("TTL", "string").Int(); ttl < 900 || ttl > 1000 {
		t.Errorf("the TTL is %d after the round trip", ttl)
	}
}
