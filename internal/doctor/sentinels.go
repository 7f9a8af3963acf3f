package doctor

import (
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/respclient"
	"github.com/picket-ha/picket/internal/survey"
	"github.com/picket-ha/picket/internal/view"
)

const renewWithin = 14 * 24 * time.Hour

// examineSentinels finds what concerns a sentinel, whichever groups it watches.
func examineSentinels(fleet *survey.Fleet) (findings []Finding) {
	if len(fleet.Groups)+len(fleet.Clusters) == 0 {
		findings = append(findings, Finding{
			Code: CodeNoGroups, Severity: Warning, Cause: "the sentinels watch no group",
			Fix: "Add one with picket group add, or with a monitor line in each sentinel's config.",
		})
	}
	for _, s := range fleet.Sentinels {
		if s.Fault != nil && !(s.Fault.Kind == respclient.FaultUnreachable && knownAbsent(fleet, s)) {
			findings = append(findings, unasked(s))
		}
		if s.Tilt {
			findings = append(findings, Finding{
				Code: CodeTilt, Severity: Warning, Subject: s.Addr,
				Cause: fmt.Sprintf("sentinel %s is in TILT mode after a pause or a jump of its clock, and takes no action", s.Addr),
				Fix:   "It resumes after 30 s without another. " + remedies[view.ProblemPaused].fix,
			})
		}
		if f, ok := expiring(s.Addr, s.CertificateExpires, fleet.Time); ok {
			findings = append(findings, f)
		}
	}
	return findings
}

// knownAbsent is true of a sentinel that some group lists as an absent voter.
func knownAbsent(fleet *survey.Fleet, s *survey.Sentinel) bool {
	absent := func(p view.Peer) bool { return p.Addr() == s.Addr && p.Down() }
	return slices.ContainsFunc(fleet.Groups, func(g *survey.Group) bool {
		return len(g.Who(func(v survey.View) bool { return slices.ContainsFunc(v.Peers, absent) })) > 0
	})
}

func unasked(s *survey.Sentinel) Finding {
	f := Finding{
		Code: CodeSentinelUnreachable, Severity: Warning, Subject: s.Addr,
		Cause: fmt.Sprintf("sentinel %s cannot be asked from here: %s", s.Addr, s.Fault.Text),
		Fix:   "Start it, or check its address and the network to it. Clients on this host cannot use it either.",
	}
	switch s.Fault.Kind {
	case respclient.FaultAuth:
		f.Code, f.Fix = CodeSentinelAuth, "Give all sentinels the same users and passwords: clients use one login for all of them."
	case respclient.FaultDNS:
		f.Code, f.Fix = view.ProblemDNS, fixLocalDNS
	case respclient.FaultTLS:
		f.Code, f.Fix = view.ProblemTLS, fixLocalTLS
	}
	return f
}

const (
	fixLocalDNS = "Restore the DNS record, or this host's resolver. Clients are given this name, and need to resolve it."
	fixLocalTLS = "Give that server a current certificate for the name that it announces, signed by the authority that clients trust."
)

func expiring(addr string, expires, now time.Time) (Finding, bool) {
	left := expires.Sub(now)
	cause := fmt.Sprintf("the certificate of %s expires in %s", addr, human.Duration(left))
	if left <= 0 {
		cause = fmt.Sprintf("the certificate of %s has expired", addr)
	}
	return Finding{
		Code: CodeCertificateExpiring, Severity: Warning, Subject: addr, Cause: cause,
		Fix: "Renew it. Open connections outlive a certificate, so the failure would first show at a failover. " +
			"Picket loads the new files by itself; Redis needs CONFIG SET tls-cert-file, or a restart.",
	}, !expires.IsZero() && left < renewWithin
}
