package web

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/version"
	"github.com/picket-ha/picket/internal/view"
)

// recentFailovers is how many the overview lists, of all groups together.
const recentFailovers = 10

type overview struct {
	ID       string           `json:"id"`
	Version  string           `json:"version"`
	Time     time.Time        `json:"time"`
	Groups   []summary        `json:"groups"`
	Clusters []clusterSummary `json:"clusters"`
	// Failovers is newest first.
	Failovers []view.Failover `json:"failovers"`
}

type summary struct {
	Name string `json:"name"`
	// Key is the name escaped for a URL. JSON cannot carry a name that is not UTF-8.
	Key string `json:"key"`
	// Cluster names the cluster of a shard.
	Cluster string `json:"cluster,omitempty"`
	health
	Primary            string `json:"primary"`
	Replicas           int    `json:"replicas"`
	ReplicasLinked     int    `json:"replicas_linked"`
	ReplicasPromotable int    `json:"replicas_promotable"`
	Voters             int    `json:"voters"`
	VotersReachable    int    `json:"voters_reachable"`
	VotersNeeded       int    `json:"voters_needed"`
	// LagBytes is the greatest among the linked replicas.
	LagBytes int64 `json:"lag_bytes"`
}

type detail struct {
	Time    time.Time   `json:"time"`
	Summary summary     `json:"summary"`
	Group   *view.Group `json:"group"`
	// Failovers is newest first.
	Failovers []view.Failover `json:"failovers"`
}

func (d *dashboard) overview() (any, error) {
	groups := d.Sentinel.Groups()
	o := overview{ID: d.Sentinel.ID(), Version: version.Version, Time: time.Now(), Groups: make([]summary, len(groups))}
	o.Clusters = []clusterSummary{}
	for _, c := range d.Sentinel.Clusters() {
		o.Clusters = append(o.Clusters, d.summarizeCluster(c))
	}
	var failovers []view.Failover
	for i, g := range groups {
		o.Groups[i] = summarize(g)
		for n, r := range g.History {
			// One group's retries would crowd out all the others.
			if r.Outcome != view.OutcomeAborted || n == len(g.History)-1 {
				failovers = append(failovers, r)
			}
		}
	}
	o.Failovers = slices.Clone(newestFirst(failovers)[:min(len(failovers), recentFailovers)])
	return o, nil
}

func summarize(g *view.Group) summary {
	s := summary{
		Name: g.Name, Cluster: g.Cluster, Key: url.QueryEscape(g.Name), Primary: g.Primary.Addr(),
		Replicas: len(g.Replicas), ReplicasPromotable: len(g.Promotable()),
		Voters: g.Voters(), VotersReachable: g.Reachable(), VotersNeeded: g.Needed(),
	}
	for _, r := range g.Replicas {
		if r.Connected && r.LinkUp {
			s.ReplicasLinked++
			s.LagBytes = max(s.LagBytes, r.LagBytes)
		}
	}
	s.health = judge(g, s)
	return s
}

func (d *dashboard) group(r *http.Request, _ caller) (any, error) {
	g, err := d.named(r)
	if err != nil {
		return nil, err
	}
	return detail{Time: time.Now(), Summary: summarize(g), Group: g, Failovers: newestFirst(g.History)}, nil
}

// named takes the name from the query, since a path cannot hold one such as "..".
func (d *dashboard) named(r *http.Request) (*view.Group, error) {
	query := r.URL.Query()
	if !query.Has("name") {
		return nil, refuse(http.StatusBadRequest, "name the group, as in ?name=cache")
	}
	g := d.Sentinel.Group(query.Get("name"))
	if g == nil {
		return nil, refuse(http.StatusNotFound, "this sentinel has no group named %q", query.Get("name"))
	}
	return g, nil
}

func (d *dashboard) checkup(ctx context.Context) (any, error) {
	report, err := d.Doctor(ctx)
	if err != nil {
		return nil, refuse(http.StatusServiceUnavailable, "the doctor could not examine the fleet: %v", err)
	}
	return report, nil
}

func newestFirst(failovers []view.Failover) []view.Failover {
	sorted := append([]view.Failover{}, failovers...)
	slices.SortStableFunc(sorted, func(a, b view.Failover) int { return b.Started.Compare(a.Started) })
	return sorted
}
