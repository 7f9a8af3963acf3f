package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

func newHistory() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history [GROUP]",
		Short: "Show past failovers, their steps, and why each replica won or lost",
		Long: `Show past failovers, their steps, and why each replica won or lost.

The latest comes last. Picket sentinels keep the records; Redis Sentinel has none.`,
		Example: `  picket history cache --last 1
  picket history --last 0 --json | jq '.[] | select(.outcome == "aborted")'`,
		Args: takes(0, 1),
	}
	last := cmd.Flags().UintP("last", "n", 10, "show only the latest `N`; 0 shows all")
	return withFleet(cmd, func(r *remote, args []string) error {
		fleet, err := r.survey(args)
		if err != nil {
			return err
		}
		history, err := survey.History(r.context(), r.Config, fleet)
		if err != nil {
			return err
		}
		earlier := 0
		if *last > 0 && uint(len(history)) > *last {
			earlier = len(history) - int(*last)
		}
		switch {
		case r.json:
			return r.out.json(history[earlier:])
		case len(history) == 0:
			r.out.line(plain.of("No failover is on record."))
		case earlier > 0:
			r.out.line(dim.of("%s left out; --last 0 shows all.", human.Count(earlier, "earlier record")))
		}
		for i, record := range history[earlier:] {
			if i+earlier > 0 {
				r.out.line()
			}
			r.out.failover(record, fleet)
		}
		return nil
	})
}

func (p *printer) failover(f view.Failover, fleet *survey.Fleet) {
	outcome := green.of("%s from %s to %s", f.Kind, f.From, f.To)
	if f.Outcome == view.OutcomeAborted {
		outcome = red.of("%s from %s, aborted", f.Kind, f.From)
	}
	p.line(bold.of("%s: ", f.Group), outcome)
	p.paragraph(dim.of("  when    "), plain.of("%s, %s ago", f.Started.Local().Format(time.DateTime+" MST"), human.Duration(fleet.Time.Sub(f.Started))))
	p.paragraph(dim.of("  cause   "), span{plain, f.Cause})
	if f.Reason != "" {
		p.paragraph(dim.of("  ended   "), span{yellow, f.Reason})
	}
	leader, mandate := fmt.Sprintf("%.8s", f.Leader), "with no election"
	if s := fleet.Sentinel(view.Peer{Instance: view.Instance{RunID: f.Leader}}); s != nil {
		leader = s.Addr
	}
	if len(f.Votes) > 0 {
		mandate = fmt.Sprintf("with %d of %d votes", len(f.Votes), f.Voters)
	}
	p.paragraph(dim.of("  leader  "), plain.of("%s, %s, in epoch %d", leader, mandate, f.Epoch))
	var steps [][]span
	for _, s := range f.Steps {
		steps = append(steps, []span{dim.of("%8s", "+"+human.Millis(s.AtMs)), {plain, s.Name}, {plain, strings.TrimPrefix(s.Detail, f.Cause)}})
	}
	p.section("steps", steps)
	var nodes [][]span
	for _, c := range f.Candidates {
		result := plain.of("lost")
		if c.Won {
			result = green.of("won")
		}
		nodes = append(nodes, []span{result, {plain, c.Addr}, dim.of("priority %d, offset %d", c.Priority, c.Offset), {plain, c.Reason}})
	}
	p.section("nodes", nodes)
}

// section prints a table with a label beside its first row.
func (p *printer) section(label string, rows [][]span) {
	for i, row := range rows {
		rows[i], label = append([]span{dim.of("%-6s", label)}, row...), ""
	}
	p.table("  ", rows)
}
