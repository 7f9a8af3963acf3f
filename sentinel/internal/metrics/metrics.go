// Package metrics exposes a sentinel to Prometheus. It reads snapshots at each
// scrape, so it costs the event loop nothing. Labels are groups, their nodes and
// fixed sets of words, so the number of series is bounded by the config.
package metrics

import (
	"slices"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/scripts"
)

// Source is what the metrics are read from.
type Source struct {
	Groups        func() []*view.Group
	Group         func(name string) *view.Group
	Clusters      func() []*view.Cluster
	GossipMembers func() int
	Scripts       func() scripts.Stats
}

// Metrics is a prometheus.Collector.
type Metrics struct {
	source Source
	// FailoverSeconds is by kind of failover; SaveSeconds is for the state file.
	failoverSeconds *prometheus.HistogramVec
	SaveSeconds     prometheus.Histogram
}

// New returns the collector of a sentinel.
func New(source Source) *Metrics {
	m := &Metrics{
		source: source,
		failoverSeconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name:    "picket_failover_duration_seconds",
			Help:    "Time from the leader calling the primary down, or from the request, to the new primary's announcement.",
			Buckets: []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10, 60},
		}, []string{"kind"}),
		SaveSeconds: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:    "picket_state_save_duration_seconds",
			Help:    "Time to write and sync the state file. A failover waits for about four in a row.",
			Buckets: []float64{.001, .0025, .005, .01, .025, .1, .25, 1},
		}),
	}
	for _, kind := range kinds {
		m.failoverSeconds.WithLabelValues(kind)
	}
	return m
}

var kinds = []string{"failover", "switchover", "forced", "recovery"}

// Observe counts the duration of a failover that named a primary.
func (m *Metrics) Observe(r view.Failover) {
	i := slices.IndexFunc(r.Steps, func(s view.Step) bool { return s.Name == "announce" })
	if i >= 0 && slices.Contains(kinds, r.Kind) {
		m.failoverSeconds.WithLabelValues(r.Kind).Observe(r.Steps[i].AtMs / 1000)
	}
}

// Describe sends nothing: the groups, and so the series, change at run time.
func (m *Metrics) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (m *Metrics) Collect(ch chan<- prometheus.Metric) {
	m.failoverSeconds.Collect(ch)
	m.SaveSeconds.Collect(ch)
	groups, stats := m.source.Groups(), m.source.Scripts()
	groupCount.send(ch, len(groups))
	gossipMembers.send(ch, m.source.GossipMembers())
	scriptsRunning.send(ch, stats.Running)
	scriptsQueued.send(ch, stats.Queued)
	scriptRuns.send(ch, stats.Succeeded, "succeeded")
	scriptRuns.send(ch, stats.Failed, "failed")
	scriptRuns.send(ch, stats.Dropped, "dropped")
	for _, g := range groups {
		collectGroup(ch, g)
	}
	for _, c := range m.source.Clusters() {
		collectCluster(ch, c, m.source.Group)
	}
}

func collectCluster(ch chan<- prometheus.Metric, c *view.Cluster, find func(string) *view.Group) {
	collectProblems(ch, c.Name, c.Problems)
	if c.ReadAt.IsZero() {
		return // zeroes would say that slots are lost
	}
	coverage, claimedTwice := c.Coverage(find), 0
	for _, p := range c.Problems {
		if p.Code == view.ProblemDoubleClaim {
			claimedTwice++
		}
	}
	clusterShards.send(ch, len(c.Shards), c.Name)
	clusterSlots.send(ch, coverage.Served, c.Name, "served")
	clusterSlots.send(ch, coverage.Down, c.Name, "down")
	clusterSlots.send(ch, coverage.Unassigned, c.Name, "unassigned")
	clusterMigrations.send(ch, len(c.Migrations), c.Name)
	clusterConflicts.send(ch, claimedTwice, c.Name)
	for _, shard := range c.Shards {
		if g := find(shard.Group); g != nil && g.Shard == shard.ID {
			shardSlots.send(ch, view.CountSlots(shard.Slots), shard.Group)
		}
	}
}

func collectGroup(ch chan<- prometheus.Metric, g *view.Group) {
	collectNode(ch, g, &g.Primary, "primary")
	for i := range g.Replicas {
		collectNode(ch, g, &g.Replicas[i], "replica")
	}
	primaryUp.send(ch, g.Primary.Up(), g.Name)
	subjectivelyDown.send(ch, g.Primary.Down(), g.Name)
	objectivelyDown.send(ch, !g.ObjectivelyDownSince.IsZero(), g.Name)
	quorumReachable.send(ch, g.Reachable() >= g.Needed(), g.Name)
	votersKnown.send(ch, g.Voters(), g.Name)
	votersReachable.send(ch, g.Reachable(), g.Name)
	replicasKnown.send(ch, len(g.Replicas), g.Name)
	replicasPromotable.send(ch, len(g.Promotable()), g.Name)
	currentEpoch.send(ch, g.Epoch, g.Name)
	configEpoch.send(ch, g.ConfigEpoch, g.Name)
	maintenance.send(ch, g.Maintenance, g.Name)
	inProgress.send(ch, g.Leader != "" || g.FailoverState != "", g.Name)
	failovers.send(ch, g.Counters.Failovers, g.Name)
	aborted.send(ch, g.Counters.Aborted, g.Name)
	elections.send(ch, g.Counters.ElectionsWon, g.Name, "won")
	elections.send(ch, g.Counters.ElectionsLost, g.Name, "lost")
	repairs.send(ch, g.Counters.Repairs, g.Name)
	leaseGrants.send(ch, g.Counters.LeaseGrants, g.Name)
	durabilityMembers.send(ch, g.Primary.Members, g.Name)
	if g.Primary.Supervised {
		leaseSeconds.send(ch, float64(g.Primary.LeaseMs)/1000, g.Name)
	}
	collectProblems(ch, g.Name, g.Problems)
}

func collectProblems(ch chan<- prometheus.Metric, name string, all []view.Problem) {
	open := make(map[string]int)
	for _, p := range view.Open(all) {
		open[p.Code]++
	}
	for code, count := range open {
		problems.send(ch, count, name, code)
	}
}

func collectNode(ch chan<- prometheus.Metric, g *view.Group, n *view.Node, role string) {
	addr := strings.ToValidUTF8(n.Addr(), "?")
	nodeUp.send(ch, n.Up(), g.Name, addr, role)
	pingSeconds.send(ch, n.RoundTrip.Seconds(), g.Name, addr)
	if role == "replica" {
		lagBytes.send(ch, n.LagBytes, g.Name, addr)
		linkUp.send(ch, n.LinkUp && n.Connected, g.Name, addr)
	}
}
