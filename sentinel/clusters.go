package sentinel

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/discovery"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/state"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// cluster is a sharded service. Each of its shards is a group, for which the
// cluster's settings play the part of the config file.
type cluster struct {
	name string
	// snapshot is for other goroutines.
	snapshot atomic.Pointer[view.Cluster]

	settings, inFile config.Settings
	stored           state.Cluster
	// shards is by the shard's id.
	shards map[string]*watched
	// stop ends its discovery.
	stop context.CancelFunc
}

func newCluster(stored state.Cluster, inFile config.Settings) *cluster {
	c := &cluster{name: stored.Name, stored: stored, settings: inFile, inFile: inFile, shards: make(map[string]*watched)}
	applyOverrides(stored.Options, inFile.Get, c.settings.Restore)
	c.show(discovery.Unread(c.name, stored.Seed))
	return c
}

func (c *cluster) show(v view.Cluster) {
	v.Quorum = c.settings.Quorum
	c.snapshot.Store(&v)
}

func (c *cluster) recordChange(option string) {
	override(&c.stored.Options, option, c.settings.Get(option), c.inFile.Get(option))
}

func (c *cluster) sortedShards() []*watched {
	return slices.SortedFunc(maps.Values(c.shards), func(a, b *watched) int { return strings.Compare(a.name, b.name) })
}

func (l *loop) clusterEvent(c *cluster, name, before, after string) {
	seed := splitAddr(c.stored.Seed)
	payload := fmt.Sprintf("%s cluster %s %s %d %s", before, c.name, seed.Host, seed.Port, after)
	l.s.publish(name, strings.TrimSpace(payload), c.settings.NotificationScript)
}

// storeClusters copies the clusters into the header of the next save.
func (l *loop) storeClusters() {
	l.header.Clusters = nil
	for _, name := range slices.Sorted(maps.Keys(l.clusters)) {
		stored := l.clusters[name].stored
		stored.Options = maps.Clone(stored.Options)
		l.header.Clusters = append(l.header.Clusters, stored)
	}
}

func (l *loop) launchCluster(c *cluster) {
	ctx, stop := context.WithCancel(l.s.life)
	c.stop = stop
	l.clusterEvent(c, "+cluster", "", fmt.Sprint("quorum ", c.settings.Quorum))
	l.s.running.Go(func() { l.s.discover(ctx, c) })
}

func (l *loop) dropCluster(c *cluster) {
	c.stop()
	for _, w := range c.sortedShards() {
		l.drop(w)
	}
	l.clusterEvent(c, "-cluster", "", "")
	delete(l.clusters, c.name)
	l.storeClusters()
	l.publishDirectory()
}

// setCluster changes a setting of every shard, and of those to come.
func (l *loop) setCluster(c *cluster, change config.Change) error {
	if change.Option != maintenanceOption {
		if err := c.settings.Set(change.Option, change.Values...); err != nil {
			return err
		}
		c.recordChange(change.Option)
		c.show(*c.snapshot.Load())
		l.storeClusters()
	}
	l.clusterEvent(c, "+set", "", change.String())
	for _, w := range c.sortedShards() {
		w.inFile = c.settings
		if err := l.set(w, change); err != nil {
			return err
		}
		l.reconfigure(w)
	}
	return nil
}

// adopt carries out what a round of discovery has shown.
func (l *loop) adopt(c *cluster, out discovery.Outcome) {
	for _, id := range out.Gone {
		l.drop(c.shards[id])
	}
	added := 0
	for _, id := range slices.Sorted(maps.Keys(out.Found)) {
		// If the name is taken, discovery will report the shard as unsupervised.
		if name := view.ShardGroup(c.name, id); !l.named(name) {
			w := newWatched(state.Group{Name: name, Cluster: c.name, Shard: id, Durable: c.firstState(out.Found[id])}, c.settings)
			l.groups[name], c.shards[id] = w, w
			l.launch(w)
			added++
		}
	}
	if added+len(out.Gone) > 0 {
		l.publishDirectory()
		l.requestSave(true)
	}
	for id, nodes := range out.Joined {
		for _, addr := range nodes {
			if w := c.shards[id]; w != nil {
				l.step(w, group.Introduce{Node: addr})
			}
		}
	}
	c.show(*out.Cluster)
	for _, p := range out.Cleared {
		l.clusterEvent(c, "-problem", p.Code, p.Text)
	}
	for _, p := range out.Raised {
		l.clusterEvent(c, "+problem", p.Code, p.Text)
	}
}

// firstState gives a new shard the voters of the others, so that its majority
// is right from the start, and their maintenance if they are all in it.
func (c *cluster) firstState(nodes []string) group.Durable {
	d := group.Durable{Config: wire.Config{Primary: nodes[0]}, Replicas: nodes[1:]}
	held := true
	for _, w := range c.shards {
		other := w.group.Durable()
		if len(other.Voters) > len(d.Voters) {
			d.Voters = other.Voters
		}
		if held = held && other.Maintenance.On; other.Maintenance.Version > d.Maintenance.Version {
			d.Maintenance = other.Maintenance
		}
	}
	if !held {
		d.Maintenance = wire.Maintenance{}
	}
	return d
}

// named reports whether a group or a cluster has the name.
func (l *loop) named(name string) bool { return l.groups[name] != nil || l.clusters[name] != nil }
