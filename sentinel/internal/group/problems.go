package group

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
)

const (
	// incidentLife is how long an incident stays listed after it is over.
	incidentLife = 10 * time.Minute
	// complainAfter keeps the ordinary moments of a failover out of the problems.
	complainAfter = time.Second
)

// lingering problems are worth knowing of even after they were dealt with.
var lingering = []string{
	view.ProblemRestartedLow, view.ProblemCycle, view.ProblemLoading, view.ProblemResyncLoop, view.ProblemMisconf,
}

type problem struct {
	view.Problem
	seenAt, wordedAt time.Time
}

// raise records that a problem holds now, and announces it if it is news.
func (g *Group) raise(code, subject, format string, args ...any) *problem {
	i := slices.IndexFunc(g.problems, func(p problem) bool { return p.Code == code && p.Subject == subject })
	if i < 0 {
		i, g.problems = len(g.problems), append(g.problems, problem{Problem: view.Problem{Code: code, Subject: subject, Past: true}})
	}
	p := &g.problems[i]
	p.seenAt = g.now
	if !p.Past && g.now.Sub(p.wordedAt) < complainAfter {
		return p // every Step raises it again, and its figures may change in each
	}
	p.wordedAt = g.now
	if text := fmt.Sprintf(format, args...); p.Past || p.Text != text {
		if p.Past {
			p.Since = g.now
		}
		p.Text, p.Past = text, false
		g.emit("+problem", g.describeProblem(p))
	}
	return p
}

// incident announces something that is over as soon as it has happened.
func (g *Group) incident(code, subject, format string, args ...any) {
	g.raise(code, subject, format, args...).Past = true
}

func (g *Group) describeProblem(p *problem) string {
	return fmt.Sprintf("%s %s %s", p.Code, g.Describe(), p.Text)
}

// updateProblems raises the problems that hold, and clears those that no longer do.
func (g *Group) updateProblems() {
	if broken := g.world.Broken(); broken != "" {
		g.raise(view.ProblemStateFile, "", "this sentinel cannot vote or lead until it can save its state: %s", broken)
	}
	for _, n := range g.nodes {
		g.checkNode(n)
	}
	for _, p := range g.peers {
		g.checkPeer(p)
	}
	g.checkPrimary()
	g.checkVoters()
	kept := g.problems[:0]
	for _, p := range g.problems {
		if !p.Past && !p.seenAt.Equal(g.now) {
			g.emit("-problem", g.describeProblem(&p))
			p.Past = true
			if !slices.Contains(lingering, p.Code) {
				continue
			}
		}
		if g.now.Sub(p.seenAt) < incidentLife {
			kept = append(kept, p)
		}
	}
	g.problems = kept
}

func (g *Group) checkHostname(host string) {
	if host == "" {
		return
	}
	if ip, err := g.world.Resolve(host); err != nil && ip != "" {
		g.raise(view.ProblemDNS, host, "the lookup of %s fails, so its last address %s is used: %v", host, ip, err)
	} else if err != nil {
		g.raise(view.ProblemDNS, host, "the lookup of %s fails: %v", host, err)
	}
}

func (g *Group) checkNode(n *node) {
	g.checkHostname(n.hostname)
	switch {
	case n.fault.Code != "":
		g.raise(n.fault.Code, n.Addr, "%s: %s", n.Addr, n.fault.Text)
	case n.watch.Down() && n.lastReply.IsZero() && n != g.primary:
		g.raise(view.ProblemUnreachable, n.Addr, "%s has never answered (%s); if it is behind NAT, "+
			"set its replica-announce-ip and replica-announce-port", n.Addr, n.silence())
	case n.watch.Down():
		g.raise(view.ProblemUnreachable, n.Addr, "%s %s", n.Addr, n.silence())
	case n.denied != "":
		g.raise(view.ProblemACL, n.Addr, "%s: %s", n.Addr, n.denied)
	}
	if n.Health == failover.Down || n == g.primary {
		return
	}
	// A replica that knows the primary by another address looks foreign until it has synced.
	if g.topology.Foreign(n.Node) && !slices.Contains(g.primary.Report.Replicas, n.Addr) {
		g.raise(view.ProblemForeign, n.Addr, "%s is left alone: its lineage %s is not this group's; "+
			"put the group's own node back there, or SENTINEL RESET forgets the address, and every node that is silent", n.Addr, n.Report.Lineage.ID)
	}
	if g.loopsInResync(n) {
		g.raise(view.ProblemResyncLoop, n.Addr, "%s keeps starting full syncs that do not finish; the usual cause is "+
			"the primary's client-output-buffer-limit for replicas, too small for the writes during a sync", n.Addr)
	}
}

func (g *Group) checkPeer(p *peer) {
	g.checkHostname(p.hostname)
	if fault := p.link.Fault; fault.Code != "" {
		g.raise(fault.Code, p.Addr, "sentinel %s at %s: %s", p.ID, p.Addr, fault.Text)
	} else if !p.downSince.IsZero() {
		g.raise(view.ProblemAbsentVoter, p.ID, "sentinel %s at %s does not answer, and still counts towards the "+
			"majority; %s", p.ID, p.Addr, g.absentVoterAdvice())
	}
}

func (g *Group) absentVoterAdvice() string {
	switch {
	case !g.voters.Recorded():
		return "if it is gone for good, run SENTINEL RESET on each sentinel while the primary is up. That forgets silent nodes " +
			"too, with whatever only they hold, and in a partition it can give two primaries"
	case g.majorityAnswers():
		return "if it is gone for good, run SENTINEL RESET on each sentinel"
	}
	return "start it, since no majority is left to grant leases or to consent to SENTINEL RESET. " + g.forceAdvice()
}

// forceAdvice names the last resort, and its price.
func (g *Group) forceAdvice() string {
	return fmt.Sprintf("If what is missing is stopped for good, SENTINEL FAILOVER %s FORCE takes the best copy that answers "+
		"and may lead, and gives up whatever only the others hold", g.name)
}

// lazyText is worded only if it is printed.
type lazyText func() string

func (t lazyText) String() string { return t() }

func (g *Group) holdings() lazyText {
	return func() string { return "Of the nodes that answer: " + g.topology.Holdings() }
}

// whyNoCandidate includes what only an attempt finds out: that it cannot stop a leased primary.
func (g *Group) whyNoCandidate() error {
	if g.blocked == nil && g.aborts > 0 && errors.Is(g.lastAbort, failover.ErrNoCandidate) && g.downForAWhile() {
		return g.lastAbort
	}
	return g.blocked
}

func (g *Group) checkPrimary() {
	switch g.cause {
	case restartedLow:
		g.raise(view.ProblemRestartedLow, g.primary.Addr, "%s", g.downReason())
	case stillLoading:
		g.raise(view.ProblemLoading, g.primary.Addr, "%s", g.downReason())
	case demoted:
		g.raise(view.ProblemCycle, g.primary.Addr, "%s", g.downReason())
	case silent, notDown:
	}
	if g.durability != nil && g.due(g.configAt.Add(2*g.settings.InfoPeriod)) {
		g.raise(view.ProblemDurability, "", "%v", g.durability)
	}
	if why := g.whyNoCandidate(); why != nil && (g.aborts > 0 || g.downForAWhile()) {
		g.raise(view.ProblemNoCandidate, "", "not failing over: %v. %s. %s", why, g.holdings(), g.forceAdvice())
	}
	if !g.downForAWhile() {
		return
	}
	if g.maintenance.On {
		g.raise(view.ProblemMaintenance, "", "not failing over: the group is in maintenance, which SENTINEL SET %s maintenance no ends. %s",
			g.name, g.holdings())
	}
	if !g.objectivelyDown() {
		g.raise(view.ProblemNoQuorum, "", "not failing over: %d of %d sentinels call the primary down, and the quorum is %d%s",
			1+g.opinions.Count(g.now), len(g.peers)+1, g.settings.Quorum, g.absentees())
	}
	if reachable, needed, canElect := g.countVoters(); !canElect {
		g.raise(view.ProblemNoMajority, "", "not failing over: %d of %d sentinels can vote, and a leader needs %d%s. %s. %s",
			reachable, len(g.peers)+1, needed, g.absentees(), g.holdings(), g.forceAdvice())
	}
}

func (g *Group) downForAWhile() bool {
	return g.cause != notDown && g.due(g.primary.downSince.Add(complainAfter))
}

func (g *Group) absentees() string {
	var addrs []string
	for _, p := range g.peers {
		if !p.reachable {
			addrs = append(addrs, p.Addr)
		}
	}
	if len(addrs) == 0 {
		return ""
	}
	return "; no reply from " + strings.Join(addrs, ", ")
}
