package group

import (
	"fmt"
	"time"

	"github.com/picket-ha/picket/monitor"
)

// roleGrace is how long the primary may report as a replica. It covers the
// moment in a switchover between the demotion and the news of it.
const roleGrace = time.Second

// downState is whether the primary is down: subjectively, by cause, and objectively.
type downState struct {
	opinions monitor.Opinions
	// cause is why this sentinel calls the primary down.
	cause      downCause
	odownSince time.Time
}

type downCause int

const (
	notDown downCause = iota
	silent
	restartedLow
	stillLoading
	demoted
)

// updateDownState decides who is down, and publishes the changes.
func (g *Group) updateDownState() {
	cause := g.primaryDown()
	if (cause == notDown) != (g.cause == notDown) {
		g.stateChanged = true
	}
	g.cause = cause
	for _, n := range g.nodes {
		failedAsPrimary := n == g.primary && cause != notDown
		down := n.watch.Down() || failedAsPrimary
		g.setDownFlag(&n.downSince, down, "sdown", func() string { return g.describe(n) })
	}
	agree := 0
	if cause != notDown {
		agree = 1 + g.opinions.Count(g.now)
	}
	odown := agree >= g.settings.Quorum
	g.setDownFlag(&g.odownSince, odown, "odown", func() string {
		if odown {
			return fmt.Sprintf("%s #quorum %d/%d", g.describe(g.primary), agree, g.settings.Quorum)
		}
		return g.describe(g.primary)
	})
}

// objectivelyDown reports whether a quorum, this sentinel included, calls the primary down.
func (g *Group) objectivelyDown() bool { return !g.odownSince.IsZero() }

// setDownFlag keeps since in step with on, and publishes +name or -name when it changes.
func (g *Group) setDownFlag(since *time.Time, on bool, name string, payload func() string) {
	switch {
	case on && since.IsZero():
		*since = g.now
		g.emit("+"+name, payload())
	case !on && !since.IsZero():
		*since = time.Time{}
		g.emit("-"+name, payload())
	}
}

func (g *Group) primaryDown() downCause {
	p := g.primary
	if p.watch.Down() {
		return silent
	}
	if g.restartFinding() != "" {
		return restartedLow
	}
	if limit := g.settings.RebootDownAfter; limit > 0 && !p.rebootAt.IsZero() && g.due(p.rebootAt.Add(limit)) {
		return stillLoading
	}
	if p.Report.Primary || p.ReportedAt.Before(g.configAt) {
		return notDown
	}
	// Once down, it stays so: the attempt that mends it must not look like the cause.
	if g.cause == demoted {
		return demoted
	}
	if unexplained := !g.failoverInProgress(); unexplained && g.due(later(p.roleSince, g.configAt).Add(g.demotionGrace())) {
		return demoted
	}
	return notDown
}

// demotionGrace is how long the primary may report as a replica. Whoever made it
// one on purpose, as to import data, gets as long as a silence would.
func (g *Group) demotionGrace() time.Duration {
	up := g.node(g.primary.Report.Upstream)
	handedOver := up != nil && up.Report.Primary // as by the FAILOVER command
	byLeader := g.hasOpenVote()
	if g.primary.Deliberate() && !handedOver && !byLeader && !g.topology.Guarded() {
		return max(g.settings.DownAfter, roleGrace)
	}
	return roleGrace
}

// downReason puts the cause in words.
func (g *Group) downReason() string {
	p := g.primary
	switch g.cause {
	case restartedLow:
		return p.Addr + " " + g.restartFinding()
	case stillLoading:
		return fmt.Sprintf("%s restarted and is still loading after %s", p.Addr, g.settings.RebootDownAfter)
	case demoted:
		if g.find(p.Report.Upstream) != nil {
			return fmt.Sprintf("%s was made a replica of %s, so the group has no agreed primary and may form a cycle",
				p.Addr, p.Report.Upstream)
		}
		return fmt.Sprintf("%s was made a replica of %s, outside the group", p.Addr, p.Report.Upstream)
	case silent, notDown:
	}
	return p.Addr + " " + p.silence()
}

func (n *node) silence() string {
	if n.fault.Text == "" {
		return "does not answer PING"
	}
	return "does not answer PING: " + n.fault.Text
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
