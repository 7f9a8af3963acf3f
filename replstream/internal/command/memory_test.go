package command

import (
	"fmt"
	"strings"
	"testing"
)

func TestExpiredKeysGoWithoutBeingAskedFor(t *testing.T) {
	node, stream := recordedNode(t, "notify-keyspace-events", "Ex")
	c, subscriber := node.connect(), node.connect()
	subscriber.do("SUBSCRIBE __keyevent@3__:expired")
	c.do("SELECT 3; SET lasting v EXAT 4102444800; SET brief v PXAT 1")
	subscriber.next(`*["message" "__keyevent@3__:expired" "brief"]`)
	stream.want(node, "SELECT 3; SET lasting v PXAT 4102444800000; SET brief v PXAT 1; DEL brief")
}

func TestAPassiveNodeHidesExpiredKeysAndKeepsThem(t *testing.T) {
	node := startNode(t, Hooks{}, "maxmemory", "1", "maxmemory-policy", "allkeys-lru")
	node.locked(func() { node.SetPassive(true) })
	c := node.connect()
	c.want("SET k v PXAT 1; MULTI; GET k; TTL k; KEYS *; RANDOMKEY; SCAN 0; EXEC", `*[$nil :-2 *[] $nil *["0" *[]]]`)
	node.keepHouse()
	c.want("DBSIZE", ":1")
	node.locked(func() { node.SetPassive(false) })
	node.await("the key goes", func(s Stats) bool { return len(s.Databases) == 0 })
}

// fill sets keys named prefix0, prefix1 and so on, and returns how many replies were OK.
func fill(c *client, prefix string, n int, options string) (stored int) {
	for i := range n {
		c.send(fmt.Sprintf("SET %s%d %s %s", prefix, i, strings.Repeat("x", 1000), options))
		if c.receive().Err() == nil {
			stored++
		}
	}
	return stored
}

func TestWithNothingToEvictOnlyGrowthIsRefused(t *testing.T) {
	for _, policy := range []string{"noeviction", "volatile-lru"} {
		c := startNode(t, Hooks{}, "maxmemory", "100kb", "maxmemory-policy", policy).connect()
		if stored := fill(c, "k", 200, ""); stored < 90 || stored > 101 {
			t.Errorf("%s: %d keys of 1 kB fit in 100 kB", policy, stored)
		}
		c.want("SET more v", "-OOM...")
		c.want("STRLEN k0", ":1000")
		c.want("DEL k0 k1 k2; SET more v", "+OK")
	}
}

func TestEachPolicyEvictsTheRightKeys(t *testing.T) {
	const precious = 20
	for _, policy := range []EvictionPolicy{allKeysLRU, allKeysLFU, allKeysRandom, volatileLRU, volatileLFU, volatileRandom, volatileTTL} {
		t.Run(string(policy), func(t *testing.T) {
			node, stream := recordedNode(t, "maxmemory", "300kb", "maxmemory-policy", string(policy), "lfu-decay-time", "0")
			c := node.connect()
			expiry := either(policy.anyKey() || policy == volatileRandom, "", "EX 200000")
			fill(c, "precious", precious, expiry)
			for i := range precious {
				c.do(fmt.Sprintf("GET precious%d", i))
			}
			// The others are older, less used, or sooner to expire.
			payload := c.do("DUMP precious0").Str
			for i := range 600 {
				usage := either(policy.byFrequency(), []string{"FREQ", "1"}, []string{"IDLETIME", "1000"})
				c.sendAll(append([]string{"RESTORE", fmt.Sprint("k", i), "100000000", payload}, usage...))
				c.next("+OK")
			}
			c.do("PING")

			stats, deletions := node.stats(), int64(0)
			for _, command := range stream.take(node) {
				deletions += either[int64](command[0] == "DEL", 1, 0)
			}
			if stats.UsedBytes > 300<<10 || stats.UsedBytes < 280<<10 || stats.EvictedKeys != deletions {
				t.Errorf("%+v, and %d deletions were propagated", stats, deletions)
			}
			if left := len(c.do("KEYS precious*").Items); left != precious && policy != allKeysRandom {
				t.Errorf("%d of %d precious keys are left", left, precious)
			}
		})
	}
}

// Large values live in memory that is unmapped when they go.
func TestLargeValuesSurviveBeingMoved(t *testing.T) {
	c := startNode(t, Hooks{}).connect()
	for _, size := range []int{20 << 10, 3 << 20} {
		value := strings.Repeat("0123456789", size/10)
		for _, command := range []string{
			"FLUSHALL", "APPEND s V", "APPEND s V", "EXPIRE s 1000", "GETSET s V", "RENAME s V", "MOVE V 1", "SWAPDB 0 1", "RENAME V s",
			"RPUSH l V", "LMOVE l l LEFT RIGHT", "SORT l ALPHA STORE l", "SADD m V", "SUNIONSTORE m m", "ZUNIONSTORE z 1 m", "ZRANGESTORE z z 0 -1",
		} {
			c.sendAll(strings.Fields(strings.ReplaceAll(command, " V", " "+value)))
			if err := c.receive().Err(); err != nil {
				t.Fatalf("%s: %v", command, err)
			}
		}
		for _, command := range []string{"GETDEL s", "LPOP l", "SPOP m", "ZRANDMEMBER z"} {
			if c.do(command).Str != value {
				t.Errorf("%s does not give the %d bytes back", command, size)
			}
		}
	}
}

func TestMemoryUsageFollowsTheSizeOfAValue(t *testing.T) {
	c := startNode(t, Hooks{}).connect()
	element := strings.Repeat("x", 1000)
	for i := range 100 {
		c.do(fmt.Sprintf("APPEND string %[2]s; RPUSH list %[2]s; HSET hash %[1]d %[2]s; ZADD zset 0 %[1]d%[2]s; XADD stream * f %[2]s", i, element))
	}
	for _, key := range []string{"string", "list", "hash", "zset", "stream"} {
		if usage := c.do("MEMORY USAGE " + key).Int; usage < 100000 || usage > 130000 {
			t.Errorf("a %s of 100 kB is said to take %d bytes", key, usage)
		}
	}
}
