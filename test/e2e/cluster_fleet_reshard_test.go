package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// A reshard takes the source's lowest slots. One of them is so full that its migration can be caught half done.
const (
	slotsMoved  = 12
	crowdedSlot = 5
	crowdedKeys = 2000
)

// setter makes a key hold 1.
type setter func(key string) error

// clusterClients each start a client with connections of its own.
func clusterClients(t *testing.T, c *ft.Cluster) map[string]func() setter {
	python := ft.NeedInterpreter(t, "python3", "-c", "import redis.cluster")
	proxy := c.StartProxy()
	return map[string]func() setter{
		"go-redis": func() setter {
			client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: ft.Addrs(c.Nodes...)})
			t.Cleanup(func() { client.Close() })
			return func(key string) error { return client.Set(t.Context(), key, 1, 0).Err() }
		},
		"redis-py": func() setter {
			cmd := ft.Command(python, append([]string{testdata(t, "cluster_setter.py")}, ft.Addrs(c.Nodes...)...)...)
			cmd.Stderr = t.Output()
			in, inErr := cmd.StdinPipe()
			out, outErr := cmd.StdoutPipe()
			ft.Check(t, errors.Join(inErr, outErr, cmd.Start()))
			t.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
			replies := bufio.NewScanner(out)
			return func(key string) error {
				if fmt.Fprintln(in, key); !replies.Scan() || replies.Text() != "ok" {
					return fmt.Errorf("redis-py: %s", replies.Text())
				}
				return nil
			}
		},
		"proxy": func() setter {
			conn := proxy.Conn() // it never reconnects
			return func(key string) error { _, err := conn.Do("INCR", key); return err }
		},
	}
}

// stream is a client that writes new keys to some slots, in turn.
type stream struct {
	name string
	stop func()

	mu       sync.Mutex
	acks     []ft.Ack
	failures []error
}

func startStream(t *testing.T, name string, set setter, slots ...int) *stream {
	s, sent := &stream{name: name}, 0
	var tags []string
	for _, slot := range slots {
		tags = append(tags, ft.KeyIn(slot))
	}
	s.stop = repeat(t, 20*time.Millisecond, func() {
		sent++
		ack := ft.Ack{Key: fmt.Sprintf("{%s}%s:%d", tags[sent%len(tags)], name, sent), Sent: time.Now()}
		err := set(ack.Key)
		s.mu.Lock()
		defer s.mu.Unlock()
		if ack.Received = time.Now(); err == nil {
			s.acks = append(s.acks, ack)
		} else {
			s.failures = append(s.failures, err)
		}
	})
	return s
}

// awaitRun waits until each stream has had twenty more writes acknowledged, with no failure among them.
func awaitRun(t *testing.T, streams []*stream) {
	t.Helper()
	for _, s := range streams {
		from, failed := -1, -1
		ft.Eventually(t, s.name+" writes", func() error {
			s.mu.Lock()
			defer s.mu.Unlock()
			if failed != len(s.failures) {
				from, failed = len(s.acks), len(s.failures)
			}
			if len(s.acks) < from+20 {
				return fmt.Errorf("%d in a row; the last failure: %v", len(s.acks)-from, s.failures[max(failed-1, 0):])
			}
			return nil
		})
	}
}

func TestClientsWriteThroughAReshardAndThePrimarysDeath(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]int{"source": 0, "target": 1} {
		run(t, name, func(t *testing.T) { reshardThroughADeath(t, end) })
	}
}

// reshardThroughADeath moves slots from shard 0 to shard 1, and kills the primary of one of them on the way.
func reshardThroughADeath(t *testing.T, struck int) {
	ft.Need(t, "redis-cli")
	c := ft.StartCluster(t, ft.ClusterOptions{Replicas: 2, Leased: true})
	s := supervise(c, "durability quorum", "down-after-milliseconds 3000")
	s.awaitShards(c.Nodes...)
	for _, shard := range c.Shards {
		s.awaitDurable(shard...)
	}
	ends, entry := []*ft.Process{c.Shards[0][0], c.Shards[1][0]}, c.Shards[2][0].Addr()
	written := ft.Keys("{"+ft.KeyIn(crowdedSlot)+"}", crowdedKeys)
	s.awaitWrite(crowdedSlot)
	ends[0].Must(ft.SetAll(written)...)

	// Each client has a stream to every kind of slot, and one to the slots that the death must not touch.
	stays := []int{5000, 10000, 16000}
	var exposed, spared []*stream
	for name, start := range clusterClients(t, c) {
		exposed = append(exposed, startStream(t, name, start(), append(stays, 1, crowdedSlot, crowdedSlot, slotsMoved-1)...))
		spared = append(spared, startStream(t, name+"-spared", start(), stays[1-struck], stays[2]))
	}
	streams := slices.Concat(exposed, spared)
	awaitRun(t, streams)

	reshard := func(count int, more ...any) []any {
		return append([]any{"reshard", entry, "--cluster-from", ends[0].NodeID(), "--cluster-to", ends[1].NodeID(), "--cluster-slots", count}, more...)
	}
	slowly, interrupted := reshard(slotsMoved, "--cluster-pipeline", 1), make(chan error, 1)
	go func() { _, err := c.CLI(slowly...); interrupted <- err }()
	ft.Eventually(t, "the crowded slot is on the move", func() error {
		if arrived := ends[1].Must("CLUSTER", "COUNTKEYSINSLOT", crowdedSlot).Int(); arrived < 100 {
			return fmt.Errorf("%d keys have arrived", arrived)
		}
		return nil
	})
	name := shardGroup(ends[struck])
	ends[struck].Kill()
	died := time.Now()
	ends[struck] = s.awaitPrimary(name, c.Shards[struck][1:]...)
	replaced := time.Now()
	if <-interrupted == nil {
		t.Fatal("the reshard ended before the primary did")
	}

	// The promoted replica has its shard's slots, and both ends still know of the migration.
	c.AwaitAgreement()
	equal(t, "the owner of the struck shard's slots", c.Owner(stays[struck]), ends[struck])
	for i, arrow := range []string{"->-", "-<-"} {
		if want := fmt.Sprintf("[%d%s%s]", crowdedSlot, arrow, ends[1-i].NodeID()); !strings.Contains(ends[i].Must("CLUSTER", "NODES").Text, want) {
			t.Errorf("%s lacks %s in\n%s", ends[i], want, ends[i].Must("CLUSTER", "NODES").Text)
		}
	}
	s.prints("status", fmt.Sprintf("migrating: slot %d from %s to %s", crowdedSlot, shardGroup(ends[0]), shardGroup(ends[1])))
	awaitRun(t, streams)

	c.MustCLI("fix", entry)
	c.AwaitAgreement()
	left := slotsMoved - crowdedSlot
	if c.Owner(crowdedSlot) == ends[1] { // fix gives the slot to the end with more of its keys
		left--
	}
	c.MustCLI(reshard(left)...)
	c.AwaitAgreement()
	c.MustCLI("check", entry)
	equal(t, "the owner of the last slot to move", c.Owner(slotsMoved-1), ends[1])
	awaitRun(t, streams)

	for _, w := range streams {
		w.stop()
		during := 0
		for _, ack := range w.acks {
			if written = append(written, ack.Key); ack.Sent.After(died) && ack.Received.Before(replaced) {
				during++
			}
		}
		t.Logf("%s: %d writes acknowledged, %d of them while the shard had no primary; %d failed", w.name, len(w.acks), during, len(w.failures))
		if slices.Contains(spared, w) && (len(w.failures) > 0 || during == 0) {
			t.Errorf("%s was stopped: %d writes during the outage, and the errors %v", w.name, during, w.failures)
		}
	}
	equal(t, fmt.Sprint("lost writes, of ", len(written)), lostFromCluster(t, entry, written), 0)
}

func lostFromCluster(t *testing.T, entry string, keys []string) (lost int) {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{entry}, ReadTimeout: ft.Patience})
	defer client.Close()
	pipe := client.Pipeline()
	for _, key := range keys {
		pipe.Get(t.Context(), key)
	}
	replies, _ := pipe.Exec(t.Context()) // each reply holds its own error
	for _, reply := range replies {
		if got := reply.(*redis.StringCmd); got.Val() != "1" {
			if lost++; lost == 1 {
				t.Errorf("the first loss: %v", got)
			}
		}
	}
	return lost
}
