package doctor

import (
	"cmp"
	"fmt"
	"net"
	"strconv"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

// Coverage says how much of a cluster can be used.
type Coverage struct {
	Cluster string `json:"cluster"`
	Shards  int    `json:"shards"`
	view.Coverage
}

// examineCluster finds what concerns a cluster as a whole. Each shard is examined as a group.
func examineCluster(fleet *survey.Fleet, c *survey.Cluster) (findings []Finding) {
	best := c.Best()
	node := cmp.Or(best.Informant, best.Seed)
	for _, v := range c.Views {
		findings = relay(findings, v.Sentinel, v.Problems, func(p view.Problem) Finding {
			f := usual(p.Code, c.Name, p.Subject, p.Text)
			switch p.Code {
			case view.ProblemStalled, view.ProblemUnassigned:
				f.Commands = []string{human.Command("redis-cli", "--cluster", "fix", node)}
			case view.ProblemDoubleClaim:
				f.Commands = []string{human.Command("redis-cli", "--cluster", "check", node, "--cluster-search-multiple-owners")}
			}
			return f
		})
	}
	if len(best.Migrations) > 0 && !found(findings, "", view.ProblemStalled) {
		m := best.Migrations[0]
		findings = append(findings, Finding{
			Code: CodeMigrating, Severity: Note, Group: c.Name, Since: m.Since,
			Cause: fmt.Sprintf("%s on the move, such as slot %d from %s to %s", human.Count(len(best.Migrations), "slot"), m.Slot, m.From, m.To),
			Fix:   "Let the reshard finish. If it was interrupted, redis-cli --cluster fix completes what it began.",
		})
	}
	host, port, _ := net.SplitHostPort(node)
	for _, s := range fleet.ClusterVoters(c) {
		if s.Fault == nil && !c.WatchedBy(s.Addr) {
			findings = append(findings, Finding{
				Code: CodeGroupMissing, Severity: Warning, Group: c.Name, Subject: s.Addr,
				Cause:    fmt.Sprintf("sentinel %s counts as a voter, but does not watch the cluster", s.Addr),
				Fix:      "Add the cluster there, with the same settings as on the others.",
				Commands: on(s.Addr, "SENTINEL", "MONITOR-CLUSTER", c.Name, host, port, strconv.Itoa(best.Quorum)),
			})
		}
	}
	return findings
}
