package command

import (
	"cmp"
	"flag"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/workload"
)

var (
	seeds = flag.Uint64("seeds", 4, "seeds of the differential test; even ones speak RESP2, odd ones RESP3")
	steps = flag.Int("steps", 20000, "commands for each seed")
)

// clockSlackMs is how far apart two servers may have run one command.
const clockSlackMs = 60000

func TestRepliesAgreeWithRedis(t *testing.T) {
	redis := startRedis(t)
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			node := startNode(t, Hooks{})
			ours, theirs := node.connect(), dial(t, redis.Addr())
			for _, c := range []*client{ours, theirs} {
				c.want(fmt.Sprintf("HELLO %d; FLUSHALL", 2+seed%2), "+OK")
			}
			generator := workload.NewRepeatable(seed)
			for done := 0; done < *steps; {
				var batch [][]string
				for len(batch) < 200 || generator.InTransaction() {
					batch = append(batch, generator.Next())
				}
				compareBatch(t, ours, theirs, batch)
				done += len(batch)
			}
			got, want := contentsOf(t, node.addr), contentsOf(t, redis.Addr())
			for name := range want {
				if strings.HasSuffix(name, workload.DeadlineSuffix) && nearby(got[name], want[name], clockSlackMs) {
					got[name] = want[name]
				}
			}
			checkSameContents(t, got, want)
		})
	}
}

func nearby(a, b string, slack int64) bool {
	x, errX := strconv.ParseInt(a, 10, 64)
	y, errY := strconv.ParseInt(b, 10, 64)
	return errX == nil && errY == nil && min(x, y) > 0 && max(x-y, y-x) <= slack
}

func compareBatch(t *testing.T, ours, theirs *client, batch [][]string) {
	t.Helper()
	ours.sendAll(batch...)
	theirs.sendAll(batch...)
	var queue [][]string
	for _, command := range batch {
		got, want := ours.receive(), theirs.receive()
		switch {
		case command[0] == "MULTI":
			queue = nil
		case want.Str == "QUEUED":
			queue = append(queue, command)
		case command[0] == "EXEC" && len(want.Items) > 0 && len(got.Items) == len(want.Items):
			for i, queued := range queue {
				compareReplies(t, queued, got.Items[i], want.Items[i])
			}
			continue
		}
		compareReplies(t, command, got, want)
	}
}

func compareReplies(t *testing.T, command []string, got, want resp.Value) {
	t.Helper()
	if strings.HasSuffix(command[0], "TTL") || strings.HasSuffix(command[0], "EXPIRETIME") {
		if slack := either[int64](command[0][0] == 'P', clockSlackMs, clockSlackMs/1000); nearby(fmt.Sprint(got.Int), fmt.Sprint(want.Int), slack) {
			return
		}
	}
	normalize(command, &got)
	normalize(command, &want)
	if got.String() != want.String() {
		t.Fatalf("%.300s\n got %.600s\nwant %.600s", fmt.Sprintf("%q", command), got, want)
	}
}

// normalize removes from a reply what is left to chance, to the clock or to
// the order of a hash table.
func normalize(command []string, reply *resp.Value) {
	if reply.Str == string(errTimeoutRange) { // Redis 7.0 lets the number overflow
		reply.Str = string(errTimeoutNegative)
	}
	if reply.Err() != nil || reply.Str == "QUEUED" {
		return
	}
	// How Redis spells these scores depends on the size of the sorted set.
	visit(reply, func(v *resp.Value) {
		if score, err := strconv.ParseFloat(v.Str, 64); err == nil && (command[0] == "ZSCAN" || v.Str == "-0") {
			v.Str = fmt.Sprint(either(score == 0, 0, score))
		}
	})
	switch name := command[0]; name {
	case "KEYS", "SMEMBERS", "SINTER", "SUNION", "SDIFF", "SPOP", "HKEYS", "HVALS":
		sortInGroups(reply, 1)
	case "HGETALL":
		sortInGroups(reply, 2)
	case "SCAN", "SSCAN", "HSCAN", "ZSCAN":
		sortInGroups(&reply.Items[1], either(name == "SCAN" || name == "SSCAN", 1, 2))
	case "RANDOMKEY", "SRANDMEMBER", "HRANDFIELD", "ZRANDMEMBER":
		visit(reply, func(v *resp.Value) { v.Str, v.Float = "", 0 })
	case "XPENDING":
		for i := 0; len(command) > 3 && i < len(reply.Items); i++ {
			reply.Items[i].Items[2] = resp.Value{}
		}
	case "XINFO":
		visit(reply, func(v *resp.Value) {
			for i := 1; i < len(v.Items); i++ {
				switch value := &v.Items[i]; v.Items[i-1].Str {
				case "idle", "seen-time", "radix-tree-keys", "radix-tree-nodes":
					*value = resp.Value{}
				case "pending":
					for _, pending := range value.Items {
						pending.Items[len(pending.Items)-2] = resp.Value{}
					}
				}
			}
		})
	}
}

func visit(v *resp.Value, f func(*resp.Value)) {
	f(v)
	for i := range v.Items {
		visit(&v.Items[i], f)
	}
}

func sortInGroups(v *resp.Value, size int) {
	groups := slices.SortedFunc(slices.Chunk(v.Items, size), func(a, b []resp.Value) int {
		// Members that are large numbers can be equal once normalized.
		return cmp.Or(strings.Compare(a[0].Str, b[0].Str), strings.Compare(a[len(a)-1].Str, b[len(b)-1].Str))
	})
	v.Items = slices.Concat(groups...)
}
