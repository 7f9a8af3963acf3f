package survey

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/view"
)

func (s *Sentinel) ask(ctx context.Context, c Config) error {
	conn, err := Connect(ctx, c.Dialer, s.Addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := s.identify(conn); err != nil {
		return err
	}
	if s.Picket {
		s.groups, err = s.readReport(conn, c.Group)
	} else {
		s.groups, err = readRecords(conn, c.Group)
	}
	if IsNoSuchGroup(err) {
		return nil
	}
	if err != nil || len(s.groups) == 0 {
		return err
	}
	if err := readInfoCache(conn, s.groups); err != nil && !respclient.IsReply(err) {
		return err // a refusal only leaves the nodes' INFO unknown
	}
	if !s.Picket {
		for _, g := range s.groups {
			judgeReplicas(g, time.Now())
		}
	}
	return nil
}

// IsNoSuchGroup reports whether err is a sentinel's reply that it does not watch a group.
func IsNoSuchGroup(err error) bool {
	return respclient.IsReply(err) && err.Error() == string(view.ErrNoSuchGroup)
}

func (s *Sentinel) identify(conn *Conn) error {
	reply, err := conn.Do("INFO")
	if err != nil {
		return err
	}
	info := ParseInfo(reply.Str)
	if !info.Has("sentinel_masters") {
		return &respclient.Fault{Kind: respclient.FaultReply, Text: "it is a data node, not a sentinel; sentinels usually listen on port 26379"}
	}
	s.Picket, s.Tilt = info.Has(protocol.FieldGossipMembers), info["sentinel_tilt"] == "1"
	s.Version, s.CertificateExpires = info["redis_version"], conn.certificateExpires()
	id, err := conn.Do("SENTINEL", "MYID")
	if respclient.IsReply(err) { // before Redis 6.2
		s.ID = cmp.Or(s.ID, info["run_id"])
		return nil
	}
	s.ID = cmp.Or(id.Str, s.ID)
	return err
}

// readJSON runs a subcommand of SENTINEL that takes an optional group.
func readJSON(conn *Conn, subcommand, group string, into any) error {
	args := []string{"SENTINEL", subcommand}
	if group != "" {
		args = append(args, group)
	}
	reply, err := conn.Do(args...)
	if err == nil && json.Unmarshal([]byte(reply.Str), into) != nil {
		return &respclient.Fault{Kind: respclient.FaultReply, Text: "its answer to SENTINEL " + subcommand + " cannot be read"}
	}
	return err
}

func (s *Sentinel) readReport(conn *Conn, group string) ([]*view.Group, error) {
	var report view.Report
	if err := readJSON(conn, "REPORT", group, &report); err != nil {
		return nil, err
	}
	s.Version = report.Version
	groups, skew := slices.DeleteFunc(report.Groups, func(g *view.Group) bool { return g == nil }), time.Since(report.Time)
	for _, g := range groups {
		shift(timesOfGroup(g), skew)
	}
	s.clusters = slices.DeleteFunc(report.Clusters, func(c *view.Cluster) bool { return c == nil })
	for _, c := range s.clusters {
		shift(timesOfCluster(c), skew)
	}
	return groups, nil
}

// shift moves a report's times onto our clock, so that ages are right whatever the sentinel's says.
func shift(times []*time.Time, skew time.Duration) {
	for _, t := range times {
		if !t.IsZero() {
			*t = t.Add(skew)
		}
	}
}

func timesOfCluster(c *view.Cluster) []*time.Time {
	times := []*time.Time{&c.ReadAt}
	for i := range c.Migrations {
		times = append(times, &c.Migrations[i].Since)
	}
	for i := range c.Problems {
		times = append(times, &c.Problems[i].Since)
	}
	return times
}

func timesOfGroup(g *view.Group) []*time.Time {
	times := []*time.Time{&g.ObjectivelyDownSince}
	for _, n := range nodesOf(g) {
		times = append(times, &n.DownSince, &n.LastOKReply, &n.InfoAt)
	}
	for i := range g.Peers {
		times = append(times, &g.Peers[i].DownSince, &g.Peers[i].LastOKReply, &g.Peers[i].LastHello)
	}
	for i := range g.Problems {
		times = append(times, &g.Problems[i].Since)
	}
	return times
}

func nodesOf(g *view.Group) []*view.Node {
	nodes := []*view.Node{&g.Primary}
	for i := range g.Replicas {
		nodes = append(nodes, &g.Replicas[i])
	}
	return nodes
}

// readInfoCache gives each node its INFO. The reply names no addresses, so run IDs match them up.
func readInfoCache(conn *Conn, groups []*view.Group) error {
	args, byName := []string{"SENTINEL", "INFO-CACHE"}, map[string]*view.Group{}
	for _, g := range groups {
		args, byName[g.Name] = append(args, g.Name), g
	}
	reply, err := conn.Do(args...)
	for pair := range slices.Chunk(reply.Items, 2) {
		if g := byName[pair[0].Str]; g != nil && len(pair) == 2 {
			for _, entry := range pair[1].Items {
				attachInfo(g, entry.Items)
			}
		}
	}
	return err
}

func attachInfo(g *view.Group, entry []resp.Value) {
	if len(entry) != 2 || entry[1].Str == "" {
		return
	}
	runID := ParseInfo(entry[1].Str)["run_id"]
	for _, n := range nodesOf(g) {
		if n.RunID == runID {
			n.Info, n.InfoAt = entry[1].Str, time.Now().Add(-time.Duration(entry[0].Int)*time.Millisecond)
		}
	}
}
