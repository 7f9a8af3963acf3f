package survey

import (
	"maps"
	"slices"

	"github.com/picket-ha/picket/internal/view"
)

// Cluster is all that was learned of one cluster. Its shards are among the Groups.
type Cluster struct {
	Name string `json:"name"`
	// Views has what each sentinel thinks, and is never empty. The first is the most recently read.
	Views []ClusterView `json:"views"`
}

// ClusterView is a cluster as one sentinel sees it, with its times on the surveyor's clock.
type ClusterView struct {
	// Sentinel is that sentinel's address.
	Sentinel string `json:"sentinel"`
	*view.Cluster
}

// Best is the most recently read view.
func (c *Cluster) Best() ClusterView { return c.Views[0] }

// WatchedBy reports whether the sentinel at an address has the cluster.
func (c *Cluster) WatchedBy(sentinel string) bool {
	return slices.ContainsFunc(c.Views, func(v ClusterView) bool { return v.Sentinel == sentinel })
}

// Cluster finds a cluster by its name, or returns nil.
func (f *Fleet) Cluster(name string) *Cluster {
	i := slices.IndexFunc(f.Clusters, func(c *Cluster) bool { return c.Name == name })
	if i < 0 {
		return nil
	}
	return f.Clusters[i]
}

// Coverage counts the cluster's slots by the best view of each shard.
func (f *Fleet) Coverage(c *Cluster) view.Coverage {
	return c.Best().Coverage(func(name string) *view.Group {
		if g := f.Group(name); g != nil {
			return g.Best().Group
		}
		return nil
	})
}

// ClusterVoters returns the sentinels that watch the cluster, or that count as voters in one of its shards.
func (f *Fleet) ClusterVoters(c *Cluster) []*Sentinel {
	voters := map[*Sentinel]bool{}
	for _, g := range f.Groups {
		if g.Best().Cluster == c.Name {
			for _, s := range f.Voters(g) {
				voters[s] = true
			}
		}
	}
	return slices.DeleteFunc(slices.Clone(f.Sentinels), func(s *Sentinel) bool { return !voters[s] && !c.WatchedBy(s.Addr) })
}

func (f *Fleet) collateClusters() {
	views := map[string][]ClusterView{}
	for _, s := range f.Sentinels {
		for _, c := range s.clusters {
			views[c.Name] = append(views[c.Name], ClusterView{s.Addr, c})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(views)) {
		slices.SortStableFunc(views[name], func(a, b ClusterView) int { return b.ReadAt.Compare(a.ReadAt) })
		f.Clusters = append(f.Clusters, &Cluster{name, views[name]})
	}
}
