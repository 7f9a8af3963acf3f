package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

func newStatus() *cobra.Command {
	return withFleet(&cobra.Command{
		Use:   "status [GROUP]",
		Short: "Show each group's topology and lag, and where sentinels disagree",
		Long: `Show each group's topology and lag, and where sentinels disagree.

For a cluster it also shows the shards, their slots and any migration.
One sentinel's address is enough: the others are found through it. The exit code is 0
whenever a sentinel answered; picket doctor is the one that judges.`,
		Example: `  picket status --sentinel 10.0.0.5:26379
  picket status cache --json | jq -r '.groups[0].primary'`,
		Args: takes(0, 1),
	}, func(r *remote, args []string) error {
		fleet, err := r.survey(args)
		if err != nil {
			return err
		}
		status := fleetStatus{Time: fleet.Time, Sentinels: fleet.Sentinels, Groups: []groupStatus{}}
		for _, g := range fleet.Groups {
			status.Groups = append(status.Groups, groupStatus{g, stateOf(g), g.Best().PrimaryAddr(), disagreements(g)})
		}
		for _, c := range fleet.Clusters {
			status.Clusters = append(status.Clusters, statusOfCluster(fleet, c, status.Groups))
		}
		if r.json {
			return r.out.json(status)
		}
		r.out.status(status)
		return nil
	})
}

type fleetStatus struct {
	Time      time.Time          `json:"time"`
	Sentinels []*survey.Sentinel `json:"sentinels"`
	Groups    []groupStatus      `json:"groups"`
	Clusters  []clusterStatus    `json:"clusters,omitempty"`
}

type groupStatus struct {
	*survey.Group
	State         string   `json:"state"`
	Primary       string   `json:"primary"`
	Disagreements []string `json:"disagreements"`
}

var stateStyles = map[string]style{"ok": green, "degraded": yellow, "maintenance": yellow, "unknown": yellow, "failing-over": red, "down": red}

func stateOf(g *survey.Group) string {
	best := g.Best()
	ailing := func(n view.Node) bool { return n.Down() || !n.LinkUp }
	troubled := func(v survey.View) bool {
		return v.Usable() < v.Voters() || len(view.Open(v.Problems)) > 0
	}
	switch {
	case len(g.Who(func(v survey.View) bool { return v.FailoverState != "" })) > 0:
		return "failing-over"
	case best.Primary.Down():
		return "down"
	case best.Maintenance:
		return "maintenance"
	case slices.ContainsFunc(best.Replicas, ailing), best.Usable() < best.Needed(), len(g.Who(troubled)) > 0, len(disagreements(g)) > 0:
		return "degraded"
	}
	return "ok"
}

// disagreements lists where other sentinels depart from the best-informed one.
func disagreements(g *survey.Group) []string {
	best, found := g.Best(), []string{}
	compare := func(ask func(survey.View) string) {
		for _, o := range g.Poll(ask) {
			if o.Value != ask(best) {
				found = append(found, fmt.Sprintf("for %s, %s", human.List(o.Sentinels), o.Value))
			}
		}
	}
	compare(func(v survey.View) string { return "the primary is " + v.PrimaryAddr() })
	for _, n := range best.Nodes() {
		addr := n.Addr()
		compare(func(v survey.View) string {
			for _, same := range v.Nodes() {
				if same.Addr() == addr {
					return addr + map[bool]string{true: " is down", false: " is up"}[same.Down()]
				}
			}
			return addr + " is unknown"
		})
	}
	compare(func(v survey.View) string { return fmt.Sprintf("%d of %d sentinels can vote", v.Usable(), v.Voters()) })
	compare(func(v survey.View) string { return fmt.Sprintf("the quorum is %d", v.Settings.Quorum) })
	return found
}

func (p *printer) status(s fleetStatus) {
	for _, c := range s.Clusters {
		p.clusterStatus(c, s.Groups, s.Time)
		p.line()
	}
	unwell := 0
	for _, g := range s.Groups {
		p.groupStatus(g, s.Time)
		if p.line(); g.State != "ok" {
			unwell++
		}
	}
	if len(s.Groups)+len(s.Clusters) == 0 {
		p.line(plain.of("No group is watched. Add one with picket group add."))
		p.line()
	}
	p.line(bold.of("Sentinels"))
	var rows [][]span
	for _, sentinel := range s.Sentinels {
		rows = append(rows, sentinelRow(sentinel))
	}
	p.table("  ", rows)
	if unwell > 0 {
		p.line()
		p.line(yellow.of("Not ok: %d of %s.", unwell, human.Count(len(s.Groups), "group")), plain.of(" picket doctor gives causes and fixes."))
	}
}

func sentinelRow(s *survey.Sentinel) []span {
	addr := span{plain, s.Addr}
	if s.Fault != nil {
		return []span{addr, red.of("cannot be asked: %s", s.Fault.Text)}
	}
	state, program := green.of("up"), "Redis Sentinel"
	if s.Tilt {
		state = yellow.of("in TILT")
	}
	if s.Picket {
		program = "Picket"
	}
	return []span{addr, state, dim.of("%s %s, id %.8s", program, s.Version, s.ID)}
}

func (p *printer) groupStatus(g groupStatus, now time.Time) {
	best := g.Best()
	facts := fmt.Sprintf("%d of %s, quorum %d, config epoch %d", best.Usable(), human.Count(best.Voters(), "sentinel"), best.Settings.Quorum, best.ConfigEpoch)
	if best.Settings.Durability == "quorum" {
		facts += ", quorum durability"
	}
	p.line(bold.of("%s  ", g.Name), span{stateStyles[g.State], g.State}, dim.of("  %s", facts))
	p.table("  ", tree(best, now))
	for _, text := range g.Disagreements {
		p.paragraph(yellow.of("  disagreement: "), span{plain, text})
	}
	var problems []view.Problem
	for _, v := range g.Views {
		problems = append(problems, view.Open(v.Problems)...)
	}
	// The tree already shows a node that is down.
	p.problems(slices.DeleteFunc(problems, func(p view.Problem) bool { return p.Code == view.ProblemUnreachable }))
}

// problems tells each once, however many sentinels report it.
func (p *printer) problems(problems []view.Problem) {
	var told []string
	for _, problem := range problems {
		if key := problem.Code + problem.Subject; !slices.Contains(told, key) {
			told = append(told, key)
			p.paragraph(yellow.of("  %s: ", problem.Code), span{plain, problem.Text})
		}
	}
}

// tree puts each replica under the node that it follows. One that follows a
// stranger, or is part of a cycle, goes under the primary.
func tree(v survey.View, now time.Time) [][]span {
	rows := [][]span{{{bold, v.PrimaryAddr()}, {plain, "primary"}, primaryCondition(v, now)}}
	children, placed := map[string][]view.Node{}, map[string]bool{v.PrimaryAddr(): true}
	place := func(n view.Node, parent string) bool {
		addr := n.Addr()
		if placed[addr] || !placed[parent] {
			return false
		}
		children[parent], placed[addr] = append(children[parent], n), true
		return true
	}
	for progress := true; progress; {
		progress = false
		for _, n := range v.Replicas {
			progress = place(n, n.Upstream()) || progress
		}
	}
	for _, n := range v.Replicas {
		place(n, v.PrimaryAddr())
	}
	var draw func(parent, indent string)
	draw = func(parent, indent string) {
		for i, n := range children[parent] {
			addr, branch, below := n.Addr(), "├─ ", "│  "
			if i == len(children[parent])-1 {
				branch, below = "└─ ", "   "
			}
			rows = append(rows, []span{{plain, indent + branch + addr}, {plain, "replica"}, replicaCondition(n, parent, now)})
			draw(addr, indent+below)
		}
	}
	draw(v.PrimaryAddr(), "")
	return rows
}

func outage(n view.Node, now time.Time) span {
	return span{red, strings.TrimSuffix(fmt.Sprintf("down for %s: %s", human.Duration(now.Sub(n.DownSince)), n.Error), ": ")}
}

func primaryCondition(v survey.View, now time.Time) span {
	switch n := v.Primary; {
	case n.Down():
		return outage(n, now)
	case !n.Connected:
		return yellow.of("not answering")
	case n.Role == "slave":
		return red.of("says that it is a replica")
	case n.Supervised && n.LeaseMs == 0:
		return yellow.of("up, with no lease")
	case n.Supervised:
		return green.of("up, under a lease")
	}
	return green.of("up")
}

func replicaCondition(n view.Node, parent string, now time.Time) span {
	var s span
	switch {
	case n.Down():
		return outage(n, now)
	case n.RunID == "":
		return yellow.of("not heard from yet")
	case !n.Connected:
		return yellow.of("not answering")
	case n.Role == "master":
		return red.of("acts as a primary too")
	case n.Upstream() != parent:
		s = yellow.of("follows %s", n.Upstream())
	case survey.ParseInfo(n.Info)["master_sync_in_progress"] == "1":
		s = yellow.of("in a full sync")
	case !n.LinkUp:
		s = yellow.of("link down, lag %s", human.Bytes(n.LagBytes))
	default:
		s = green.of("lag %s", human.Bytes(n.LagBytes))
	}
	if n.Unfit != "" {
		s.text += "; cannot be promoted: " + n.Unfit
	}
	return s
}
