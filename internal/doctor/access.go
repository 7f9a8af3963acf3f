package doctor

import (
	"fmt"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

// consequences say what happens without each right.
var consequences = map[string]string{
	survey.RuleSlaveOf: "it cannot be promoted or repointed",
	survey.RuleRewrite: "it would restart in its old role",
	survey.RuleKill:    "its clients would stay connected after a change of role",
	survey.RulePause:   "a switchover from it could lose writes",
	survey.RuleHello:   "sentinels cannot find each other through it",
}

// checkAccess judges what came of asking the nodes directly.
func (e *exam) checkAccess() {
	for _, member := range e.best.Nodes() {
		addr := member.Addr()
		n := e.group.Nodes[addr]
		if n == nil {
			continue
		}
		if f, ok := expiring(addr, n.CertificateExpires, e.fleet.Time); ok {
			e.add(f)
		}
		e.checkRights(addr, n.Denied)
		switch {
		case n.Fault == nil:
		case n.Fault.Kind == respclient.FaultDNS && !e.found(member.Host, view.ProblemDNS):
			e.add(Finding{Code: view.ProblemDNS, Severity: Warning, Subject: member.Host, Cause: "from here, " + n.Fault.Text, Fix: fixLocalDNS})
		case n.Fault.Kind == respclient.FaultTLS:
			e.add(Finding{Code: view.ProblemTLS, Severity: Warning, Subject: addr, Cause: addr + ": " + n.Fault.Text, Fix: fixLocalTLS})
		}
	}
}

// lacking returns the rules that this group's sentinels would miss.
func (e *exam) lacking(denied []survey.Denial) (rules []string) {
	for _, d := range denied {
		rules = append(rules, d.Rule)
	}
	// Redis Sentinel knows only SLAVEOF, and pauses nothing. Picket falls back on REPLICAOF.
	fallsBack := e.allPicket() && !slices.Contains(rules, survey.RuleReplicaOf)
	return slices.DeleteFunc(rules, func(rule string) bool {
		return rule == survey.RuleReplicaOf || rule == survey.RuleSlaveOf && fallsBack || rule == survey.RulePause && !e.best.Picket
	})
}

func (e *exam) checkRights(addr string, denied []survey.Denial) {
	rules := e.lacking(denied)
	if len(rules) == 0 {
		return
	}
	var effects []string
	for _, rule := range rules {
		effects = append(effects, consequences[rule])
	}
	user := denied[0].User
	f := Finding{
		Code: view.ProblemACL, Severity: Warning, Subject: addr,
		Cause:    fmt.Sprintf("on %s the sentinels' user %s lacks %s: %s", addr, user, human.List(rules), strings.Join(effects, "; ")),
		Fix:      "Grant the rights, then keep them with ACL SAVE or CONFIG REWRITE.",
		Commands: on(addr, append([]string{"ACL", "SETUSER", user}, rules...)...),
	}
	if slices.Contains(rules, survey.RuleSlaveOf) {
		f.Severity = Critical
	}
	if i := slices.IndexFunc(e.findings, func(o Finding) bool { return o.Code == f.Code && o.Subject == addr && !o.Past }); i >= 0 {
		e.findings[i].Commands = f.Commands
	}
	e.add(f)
}

// obeys is false for a node that is known to refuse a promotion.
func (e *exam) obeys(addr string) bool {
	n := e.group.Nodes[addr]
	return n == nil || !slices.Contains(e.lacking(n.Denied), survey.RuleSlaveOf)
}
