package cli

import (
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

// mostMigrations is how many are listed one by one.
const mostMigrations = 5

type clusterStatus struct {
	*survey.Cluster
	State    string        `json:"state"`
	Coverage view.Coverage `json:"coverage"`
}

func statusOfCluster(fleet *survey.Fleet, c *survey.Cluster, groups []groupStatus) clusterStatus {
	s := clusterStatus{Cluster: c, State: "ok", Coverage: fleet.Coverage(c)}
	ailing := func(g groupStatus) bool { return g.Best().Cluster == c.Name && g.State != "ok" }
	troubled := func(v survey.ClusterView) bool { return len(view.Open(v.Problems)) > 0 }
	switch {
	case c.Best().ReadAt.IsZero():
		s.State = "unknown"
	case s.Coverage.Served < slots.Count:
		s.State = "down"
	case slices.ContainsFunc(groups, ailing), slices.ContainsFunc(c.Views, troubled):
		s.State = "degraded"
	}
	return s
}

func (c clusterStatus) facts() string {
	if c.Best().ReadAt.IsZero() {
		return "cluster, of which no node has told yet"
	}
	return "cluster of " + spellCoverage(len(c.Best().Shards), c.Coverage)
}

func spellCoverage(shards int, c view.Coverage) string {
	text := fmt.Sprintf("%s, %d of %d slots served", human.Count(shards, "shard"), c.Served, slots.Count)
	if c.Down > 0 {
		text += fmt.Sprintf(", %d down", c.Down)
	}
	if c.Unassigned > 0 {
		text += fmt.Sprintf(", %d unassigned", c.Unassigned)
	}
	return text
}

func (p *printer) clusterStatus(c clusterStatus, groups []groupStatus, now time.Time) {
	best := c.Best()
	p.line(bold.of("%s  ", c.Name), span{stateStyles[c.State], c.State}, dim.of("  %s", c.facts()))
	var rows [][]span
	for _, shard := range best.Shards {
		state := red.of("unsupervised")
		if i := slices.IndexFunc(groups, func(g groupStatus) bool { return g.Best().Shard == shard.ID }); i >= 0 {
			state = span{stateStyles[groups[i].State], groups[i].State}
		}
		rows = append(rows, []span{
			{plain, shard.Group}, state, {plain, human.Count(view.CountSlots(shard.Slots), "slot")}, {dim, view.SpellSlots(shard.Slots)},
		})
	}
	p.table("  ", rows)
	for _, m := range best.Migrations[:min(len(best.Migrations), mostMigrations)] {
		p.line(cyan.of("  migrating: "), plain.of("slot %d from %s to %s, for %s", m.Slot, m.From, m.To, human.Duration(now.Sub(m.Since))))
	}
	if more := len(best.Migrations) - mostMigrations; more > 0 {
		p.line(cyan.of("  migrating: "), plain.of("%d more", more))
	}
	var problems []view.Problem
	for _, v := range c.Views {
		problems = append(problems, v.Problems...)
	}
	p.problems(problems)
}
