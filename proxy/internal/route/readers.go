package route

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// A position is a place in a replication stream.
type position struct {
	lineage string
	offset  int64
}

// A mark is where the primary stood, no earlier than a moment.
type mark struct {
	position
	at time.Time
}

// fresh reports whether a replica holds all that the primary held at one of the marks.
func fresh(replica position, marks []mark) bool {
	return slices.ContainsFunc(marks, func(m mark) bool {
		return m.lineage == replica.lineage && m.offset <= replica.offset
	})
}

// watchReplicas keeps the readers to the replicas within the lag limit. It
// compares offsets, since the lag that nodes report is only the age of a heartbeat.
func (g *Group) watchReplicas(ctx context.Context) {
	// A verdict lasts for a pause and the round after it, in which two questions
	// may time out. What is left of the limit is what a replica may use.
	period := min(g.config.MaxLag/8, pollPeriod)
	life := 3 * period
	expiry := time.AfterFunc(life, func() { g.useReaders(nil) })
	defer expiry.Stop()
	dialer := g.config.NodeDialer
	dialer.Timeout = min(dialer.Timeout, period)
	nodes := newContacts(dialer)
	defer nodes.keepOnly()
	var marks []mark
	for idle := newBell(); ctx.Err() == nil; idle.wait(ctx, period) {
		g.mu.Lock()
		primary, replicas := g.confirmed, slices.Sorted(slices.Values(g.chosen.replicas))
		g.mu.Unlock()
		replicas = slices.DeleteFunc(slices.Compact(replicas), func(addr string) bool { return addr == primary })
		nodes.keepOnly(append(replicas, primary)...)

		if asked := time.Now(); primary != "" {
			if p, ok := locate(ctx, nodes.at(primary), "master", "master_repl_offset"); ok {
				marks = append(marks, mark{p, asked})
			}
		}
		positions := make([]position, len(replicas))
		var asking sync.WaitGroup
		for i, addr := range replicas {
			node := nodes.at(addr)
			asking.Go(func() { positions[i], _ = locate(ctx, node, "slave", "slave_repl_offset") })
		}
		asking.Wait()

		oldest := time.Now().Add(life - g.config.MaxLag)
		marks = slices.DeleteFunc(marks, func(m mark) bool { return m.at.Before(oldest) })
		var readers []string
		for i, addr := range replicas {
			if fresh(positions[i], marks) {
				readers = append(readers, addr)
			}
		}
		expiry.Reset(life)
		g.useReaders(readers)
	}
}

func (g *Group) useReaders(readers []string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !slices.Equal(readers, g.readers) {
		g.config.Log.Info("the replicas within the lag limit have changed", "replicas", readers)
		g.readers = readers
		g.update()
	}
}

// locate returns the position of a node that has the role.
func locate(ctx context.Context, node *contact, role, offsetField string) (position, bool) {
	reply, err := node.ask(ctx, "INFO", "replication")
	info := maps.Collect(resp.InfoFields(reply.Str))
	offset, bad := strconv.ParseInt(info[offsetField], 10, 64)
	if err != nil || bad != nil || info["role"] != role || info["master_replid"] == "" {
		return position{}, false
	}
	return position{info["master_replid"], offset}, true
}
