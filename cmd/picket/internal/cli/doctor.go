package cli

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/picket-ha/picket/internal/doctor"
	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
)

type doctorFlags struct {
	doctor.Options
	sample             time.Duration
	noNodes            bool
	nodeUser, nodePass string
}

func newDoctor() *cobra.Command {
	var f doctorFlags
	cmd := &cobra.Command{
		Use:   "doctor [GROUP]",
		Short: "Say whether a failover would work now, what it would lose, and what to fix",
		Long: `Say whether a failover would work now, what it would lose, and what to fix.

It works on Picket and on Redis Sentinel, and changes nothing. Most checks need only the
sentinels. Those of persistence and ACL rights ask the nodes, and say so if they cannot.
The exit code is 1 if there is a critical finding or a warning; notes do not count.`,
		Example: `  picket doctor --sentinel 10.0.0.5:26379
  PICKET_NODE_PASSWORD=secret picket doctor cache --sample 30s --outage 5m
  picket doctor --ignore no-persistence --json`,
		Args: takes(0, 1),
	}
	flags := cmd.Flags()
	flags.DurationVar(&f.sample, "sample", time.Second, "how long to measure the write rate for")
	flags.DurationVar(&f.Outage, "outage", doctor.DefaultOutage, "the break in replication that a backlog should cover")
	flags.StringSliceVar(&f.Ignore, "ignore", nil, "leave out the findings with these `CODE,...`")
	flags.BoolVar(&f.noNodes, "no-nodes", false, "ask only the sentinels")
	flags.StringVar(&f.nodeUser, "node-user", "", "the nodes' ACL `USER`")
	flags.StringVar(&f.nodePass, "node-password", "", "the nodes' `PASSWORD`")
	fromEnvironment(flags.Lookup("node-user"))
	fromEnvironment(flags.Lookup("node-password"))
	_ = cmd.RegisterFlagCompletionFunc("ignore", cobra.FixedCompletions(doctor.Codes(), cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return withFleet(cmd, func(r *remote, args []string) error { return r.doctor(f, args) })
}

func (r *remote) doctor(f doctorFlags, args []string) error {
	for _, code := range f.Ignore {
		if !slices.Contains(doctor.Codes(), code) {
			return usagef("no finding has the code %q; the codes are %s", code, strings.Join(doctor.Codes(), ", "))
		}
	}
	if f.Outage <= 0 || f.sample < 0 {
		return usagef("--outage must be above zero, and --sample not below it")
	}
	if !f.noNodes {
		r.Nodes = func(string) respclient.Dialer {
			return respclient.Dialer{User: f.nodeUser, Password: f.nodePass, TLS: r.Dialer.TLS, Timeout: r.Dialer.Timeout}
		}
	}
	fleet, err := r.survey(args)
	if err == nil && f.sample > 0 {
		time.Sleep(f.sample)
		r.Earlier = fleet
		fleet, err = r.survey(args)
	}
	if err != nil {
		return err
	}
	report := doctor.Examine(fleet, f.Options)
	if !r.json {
		r.printReport(report)
	} else if err := r.out.json(report); err != nil {
		return err
	}
	if !report.Healthy {
		return fmt.Errorf("doctor found %s", tally(report.Findings))
	}
	return nil
}

func tally(findings []doctor.Finding) string {
	counts := map[doctor.Severity]int{}
	for _, f := range findings {
		counts[f.Severity]++
	}
	var parts []string
	if n := counts[doctor.Critical]; n > 0 {
		parts = append(parts, human.Count(n, "critical problem"))
	}
	if n := counts[doctor.Warning]; n > 0 {
		parts = append(parts, human.Count(n, "warning"))
	}
	return human.List(parts)
}

var severityStyles = map[doctor.Severity]style{doctor.Critical: red, doctor.Warning: yellow, doctor.Note: cyan}

// mostVerdicts is how many groups get a verdict each; beyond it, only those that could not fail over.
const mostVerdicts = 5

func (r *remote) printReport(report doctor.Report) {
	p, ready := r.out, 0
	for _, c := range report.Clusters {
		tone := green
		if c.Down+c.Unassigned > 0 {
			tone = red
		}
		p.line(bold.of("%s: ", c.Cluster), span{tone, spellCoverage(c.Shards, c.Coverage)})
		p.line()
	}
	for _, v := range report.Verdicts {
		if v.CanFailOver && len(report.Verdicts) > mostVerdicts {
			ready++
		} else {
			p.verdict(v)
		}
	}
	if ready > 0 {
		p.line(green.of("A failover would work in %d of %d groups.", ready, len(report.Verdicts)), dim.of(" Name a group for its details."))
		p.line()
	}
	for _, f := range report.Findings {
		r.printFinding(f, report.Time)
	}
	if report.Healthy {
		p.line(green.of("No problems found."))
	}
}

func (p *printer) verdict(v doctor.Verdict) {
	if v.CanFailOver {
		p.line(bold.of("%s: ", v.Group), green.of("a failover would work"))
		p.paragraph(dim.of("  promotes  "), plain.of("%s, in place of %s", v.Successor, v.Primary))
		p.paragraph(dim.of("  loses     "), span{plain, v.Loss})
	} else {
		p.line(bold.of("%s: ", v.Group), red.of("a failover would NOT work"))
	}
	for _, obstacle := range v.Obstacles {
		p.paragraph(dim.of("  because   "), span{plain, obstacle})
	}
	p.line()
}

func (r *remote) printFinding(f doctor.Finding, now time.Time) {
	heading := []span{severityStyles[f.Severity].of("%-10s", strings.ToUpper(string(f.Severity))), {bold, f.Code}}
	if f.Group != "" {
		heading = append(heading, plain.of(" in %s", f.Group))
	}
	switch age := human.Duration(now.Sub(f.Since)); {
	case f.Past:
		heading = append(heading, dim.of(", %s ago and over now", age))
	case !f.Since.IsZero():
		heading = append(heading, dim.of(", for %s", age))
	}
	p := r.out
	p.line(heading...)
	p.paragraph(dim.of("  cause   "), span{plain, f.Cause})
	if len(f.SeenBy) > 0 {
		p.paragraph(dim.of("  seen by "), span{dim, human.List(f.SeenBy)})
	}
	p.paragraph(dim.of("  fix     "), span{plain, f.Fix})
	for _, command := range f.Commands {
		p.line(plain.of("            "), span{cyan, r.aimed(command)})
	}
	p.line()
}

// aimed makes a suggested picket command reach the fleet that this one did.
func (r *remote) aimed(command string) string {
	if !strings.HasPrefix(command, "picket ") || !r.cmd.Flags().Changed("sentinel") {
		return command
	}
	flag := human.Command("--sentinel", strings.Join(r.Sentinels, ","))
	if strings.Contains(command, " -- ") { // flags have to come before it
		return "picket " + flag + strings.TrimPrefix(command, "picket")
	}
	return command + " " + flag
}
