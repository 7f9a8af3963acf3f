package route

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

const (
	// shunPeriod is how long a node that did not answer is asked only as a last resort.
	shunPeriod = 10 * time.Second
	// refreshGap keeps a stream of redirections from becoming a stream of questions.
	refreshGap = 20 * time.Millisecond
)

// Cluster is the Source for a cluster of Picket or Redis nodes.
type Cluster struct {
	seeds   []string
	nodes   contacts
	doubted bell
	out     publisher

	members  []member
	commands *catalog.Table // nil until a node has answered
	home     string
	turn     int
	shunned  map[string]time.Time
}

// NewCluster returns a Source that has yet to be run. It starts from the seeds,
// and goes back to them when no node that it has learned of answers.
func NewCluster(seeds []string, dialer respclient.Dialer, log *slog.Logger) *Cluster {
	return &Cluster{
		seeds: seeds, nodes: newContacts(dialer), doubted: newBell(),
		out: publisher{log: log, last: Unknown()}, shunned: map[string]time.Time{},
	}
}

// Doubt implements Source.
func (c *Cluster) Doubt() { c.doubted.ring() }

// Run implements Source.
func (c *Cluster) Run(ctx context.Context, publish func(*Map)) {
	c.out.publish = publish
	defer c.nodes.keepOnly()
	for doubted := false; ctx.Err() == nil; doubted = c.doubted.wait(ctx, pollPeriod) {
		c.refresh(ctx, doubted)
		time.Sleep(refreshGap)
	}
}

// refresh takes the word of the first node that answers. As a rule that is the
// home node, which shows that it is alive. In doubt the nodes take turns, since
// any one of them may be behind.
func (c *Cluster) refresh(ctx context.Context, doubted bool) {
	maps.DeleteFunc(c.shunned, func(_ string, since time.Time) bool { return time.Since(since) > shunPeriod })
	var known []string
	for _, m := range c.members {
		if !m.failed {
			known = append(known, m.addr)
		}
	}
	c.turn++
	first := c.turn % max(len(known), 1)
	candidates := slices.Concat(known[first:], known[:first], c.seeds)
	if c.home != "" && doubted {
		c.check(ctx, c.home)
	} else if c.home != "" {
		candidates = slices.Insert(candidates, 0, c.home)
	}
	c.nodes.keepOnly(append(candidates, c.home)...)
	slices.SortStableFunc(candidates, func(a, b string) int { return c.shunned[a].Compare(c.shunned[b]) })

	var failure error
	for _, addr := range candidates {
		err := c.learnFrom(ctx, addr)
		if err == nil || ctx.Err() != nil {
			return
		}
		if failure == nil {
			failure = err
		}
		c.shunned[addr] = time.Now()
	}
	if c.commands == nil { // otherwise the last map is still the best guess
		m := *c.out.last
		m.Problem = fmt.Sprintf("no node describes the cluster: %v", failure)
		if fault, ok := errors.AsType[*respclient.Fault](failure); ok && fault.Kind == respclient.FaultAuth {
			m.Problem += "; check --node-user and --node-password"
		}
		c.out.offer(&m)
	}
}

// check shuns a node that does not answer.
func (c *Cluster) check(ctx context.Context, addr string) {
	if _, shunned := c.shunned[addr]; !shunned {
		if _, err := c.nodes.at(addr).ask(ctx, "ROLE"); err != nil {
			c.shunned[addr] = time.Now()
		}
	}
}

func (c *Cluster) learnFrom(ctx context.Context, addr string) error {
	node := c.nodes.at(addr)
	reply, err := node.ask(ctx, "CLUSTER", "NODES")
	if err != nil {
		return err
	}
	members, err := parseMembers(reply.Str, addr)
	if err != nil {
		return err
	}
	m := layOut(members)
	if len(m.Shards) == 0 { // it has been reset, or has only just joined
		return fmt.Errorf("%s: it knows of no slot that has a primary", addr)
	}
	if c.commands == nil {
		if c.commands, err = node.commands(ctx); err != nil {
			return err
		}
	}
	delete(c.shunned, addr)
	c.members, m.Commands, m.Home = members, c.commands, c.pickHome(m)
	c.home = m.Nodes[m.Home]
	if before := c.out.last; c.out.offer(m) && !slices.Equal(before.Nodes, m.Nodes) {
		c.out.log.Info("following the primaries", "primaries", m.Nodes)
	}
	return nil
}

// pickHome keeps the home node for as long as it answers and has slots, or no
// other answers: subscriptions move with it, and can miss messages when they do.
func (c *Cluster) pickHome(m *Map) int {
	home, lastResort := None, m.Owner(m.Shards[0])
	for _, slot := range m.Shards {
		node := m.Owner(slot)
		if m.Nodes[node] == c.home {
			lastResort = node
		}
		if _, shunned := c.shunned[m.Nodes[node]]; !shunned && (home == None || m.Nodes[node] == c.home) {
			home = node
		}
	}
	if home == None {
		return lastResort
	}
	return home
}
