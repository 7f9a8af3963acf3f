package web

import (
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/view"
)

type clusterSummary struct {
	*view.Cluster
	State    string        `json:"state"`
	Coverage view.Coverage `json:"coverage"`
}

// summarizeCluster judges the slots alone. Each shard has its own state, as a group.
func (d *dashboard) summarizeCluster(c *view.Cluster) clusterSummary {
	s := clusterSummary{Cluster: c, State: "healthy", Coverage: c.Coverage(d.Sentinel.Group)}
	switch {
	case c.ReadAt.IsZero():
		s.State = "at-risk"
	case s.Coverage.Served < slots.Count:
		s.State = "down"
	case len(view.Open(c.Problems)) > 0:
		s.State = "degraded"
	}
	return s
}
