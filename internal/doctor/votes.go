package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

// checkVotes asks whether any sentinel could be elected, now and after one more failure.
func (e *exam) checkVotes() {
	v := slices.MaxFunc(e.group.Views, func(a, b survey.View) int { return a.Usable() - a.Needed() - (b.Usable() - b.Needed()) })
	quorum, majority := v.Settings.Quorum, strconv.Itoa(v.Majority())
	tally := fmt.Sprintf("%d of %s can vote", v.Usable(), human.Count(v.Voters(), "sentinel"))
	if v.Usable() < quorum {
		e.obstruct(e.standard(view.ProblemNoQuorum, "", fmt.Sprintf("%s, and the quorum is %d", tally, quorum)))
	}
	if v.Usable() < v.Majority() {
		e.obstruct(e.standard(view.ProblemNoMajority, "", fmt.Sprintf("%s, and a majority is %s", tally, majority)))
	}
	switch {
	case v.Voters() < 3:
		e.add(Finding{
			Code: CodeFewSentinels, Severity: Warning,
			Cause: fmt.Sprintf("the group has %s, so the loss of one prevents every failover", human.Count(v.Voters(), "sentinel")),
			Fix: "Run three, on separate hosts. If there are more already, they have not met: they need to reach the nodes, " +
				"and the right to use the channel __sentinel__:hello there.",
		})
	case quorum >= v.Voters():
		e.add(Finding{
			Code: CodeQuorumTight, Severity: Warning,
			Cause: fmt.Sprintf("the quorum is %d with %d sentinels, which leaves none to spare", quorum, v.Voters()),
			Fix:   "Lower the quorum to a majority.", Commands: e.set("quorum", majority),
		})
	default:
		e.checkSharedHost(v)
	}
}

func (e *exam) checkSharedHost(v survey.View) {
	host := v.Primary.Host
	if ip, err := netip.ParseAddr(host); host == "localhost" || err == nil && ip.IsLoopback() {
		return // a fleet on loopback is on one machine by design
	}
	beside := map[string]bool{}
	for _, other := range e.group.Views {
		for _, p := range other.Peers {
			if p.Host == host {
				beside[p.RunID] = true
			}
		}
	}
	if v.Voters()-len(beside) < v.Needed() {
		e.add(Finding{
			Code: CodeSharedHost, Severity: Warning, Subject: host,
			Cause: fmt.Sprintf("%d of %d sentinels share the primary's host %s: if it fails, too few are left to elect a leader",
				len(beside), v.Voters(), host),
			Fix: "Move sentinels to other hosts.",
		})
	}
}

// checkVoters looks at each voter that some sentinel misses, or that has dropped the group.
func (e *exam) checkVoters() {
	for _, v := range e.group.Views {
		for _, p := range v.Peers {
			addr, asked := p.Addr(), e.fleet.Sentinel(p)
			answers := asked != nil && asked.Fault == nil
			if p.Down() && !e.found(addr, view.ProblemPeerAuth, view.ProblemTLS) {
				e.add(e.absentVoter(p, answers))
			}
			if !answers || v.Shard != "" { // a shard cannot be added by itself
				continue
			}
			if _, watches := e.group.View(asked.Addr); !watches {
				e.add(Finding{
					Code: CodeGroupMissing, Severity: Warning, Subject: addr,
					Cause:    fmt.Sprintf("sentinel %s counts as a voter, but does not watch the group", addr),
					Fix:      "Add the group there, with the same settings as on the others.",
					Commands: on(addr, "SENTINEL", "MONITOR", e.group.Name, v.Primary.Host, strconv.Itoa(v.Primary.Port), strconv.Itoa(v.Settings.Quorum)),
				})
			}
		}
	}
}

func (e *exam) absentVoter(p view.Peer, answersHere bool) Finding {
	addr := p.Addr()
	missing := human.List(e.group.Who(func(v survey.View) bool {
		return slices.ContainsFunc(v.Peers, func(q view.Peer) bool { return q.RunID == p.RunID && q.Down() })
	}))
	f := e.standard(view.ProblemAbsentVoter, p.RunID,
		fmt.Sprintf("sentinel %s does not answer %s, and still counts towards the majority", addr, missing))
	if f.Since = p.DownSince; answersHere {
		f.Cause = fmt.Sprintf("sentinel %s answers from here, but gives %s no valid reply", addr, missing)
		f.Fix, f.Commands = "Check their sentinel-user and sentinel-pass, their TLS settings, and the firewall between them.", nil
	}
	return f
}

// setting is one that all sentinels of a group should share.
type setting struct {
	name       string
	picketOnly bool
	of         func(view.Settings) any
}

var sharedSettings = []setting{
	{"quorum", false, func(s view.Settings) any { return s.Quorum }},
	{"down-after-milliseconds", false, func(s view.Settings) any { return s.DownAfterMs }},
	{"failover-timeout", false, func(s view.Settings) any { return s.FailoverTimeoutMs }},
	{"parallel-syncs", false, func(s view.Settings) any { return s.ParallelSyncs }},
	{"refused-down-after-milliseconds", true, func(s view.Settings) any { return s.RefusedDownAfterMs }},
	{"master-reboot-down-after-period", true, func(s view.Settings) any { return s.RebootDownAfterMs }},
	{"restart-protection", true, func(s view.Settings) any { return map[bool]string{true: "yes", false: "no"}[s.RestartProtection] }},
	{"durability", true, func(s view.Settings) any { return s.Durability }},
}

func (e *exam) checkAgreement() {
	if opinions := e.group.Poll(survey.View.PrimaryAddr); len(opinions) > 1 {
		e.add(Finding{
			Code: CodePrimaryDisputed, Severity: Critical,
			Cause: "sentinels send clients to different primaries: " + spell(opinions),
			Fix: fmt.Sprintf("The newest word is %s, in config epoch %d. If the others do not follow within seconds, "+
				"they are cut off from the rest: mend the network, or stop them.", e.best.PrimaryAddr(), e.best.ConfigEpoch),
		})
	}
	for _, s := range sharedSettings {
		opinions := e.group.Poll(func(v survey.View) string {
			if s.picketOnly && !v.Picket {
				return ""
			}
			return fmt.Sprint(s.of(v.Settings))
		})
		if len(opinions) > 1 {
			e.add(Finding{
				Code: CodeSettingsDiffer, Severity: Warning, Subject: s.name,
				Cause: fmt.Sprintf("%s differs between sentinels: %s", s.name, spell(opinions)),
				Fix:   "Set one value on all of them.", Commands: e.set(s.name, opinions[0].Value),
			})
		}
	}
	if opinions := e.group.Poll(func(v survey.View) string { return strconv.Itoa(v.Voters()) }); len(opinions) > 1 {
		e.add(Finding{
			Code: CodeVotersDiffer, Severity: Warning,
			Cause: "sentinels count different numbers of voters, and so of votes needed: " + spell(opinions),
			Fix: "A new sentinel is known to all within seconds; if not, check that it reaches the nodes and its peers. " +
				"One that has left stays on the list, and is reported as absent-voter.",
		})
	}
}

func spell(opinions []survey.Opinion) string {
	var parts []string
	for _, o := range opinions {
		parts = append(parts, o.Value+" on "+human.List(o.Sentinels))
	}
	return strings.Join(parts, "; ")
}
