// Package doctor answers, from a survey of a fleet, whether a failover would
// work now and what it would lose. It is pure: it has no clock and does no I/O.
//
// The JSON names and the codes here are part of the product.
package doctor

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/survey"
)

// Severity says how soon a finding needs attention.
type Severity string

// The severities. Critical and Warning are problems; a Note is not.
const (
	Critical Severity = "critical" // the group is failing, or a failover would
	Warning  Severity = "warning"  // a failover would work, with less margin or more loss than it should
	Note     Severity = "note"     // an incident that is over, advice, or a check that could not be made
)

var severities = []Severity{Critical, Warning, Note}

// The codes of findings, besides those of a sentinel's own problems in package view.
const (
	CodeSentinelUnreachable = "sentinel-unreachable"
	CodeSentinelAuth        = "sentinel-auth"
	CodeTilt                = "tilt"
	CodeNoGroups            = "no-groups"
	CodeCertificateExpiring = "certificate-expiring"
	CodeFewSentinels        = "few-sentinels"
	CodeQuorumTight         = "quorum-tight"
	CodeSharedHost          = "shared-host"
	CodeGroupMissing        = "group-missing"
	CodeSettingsDiffer      = "settings-differ"
	CodeVotersDiffer        = "voters-differ"
	CodePrimaryDisputed     = "primary-disputed"
	CodePrimaryDown         = "primary-down"
	CodeFailoverRunning     = "failover-running"
	CodeSecondPrimary       = "second-primary"
	CodeReplicaUnlinked     = "replica-unlinked"
	CodeReplicaLagging      = "replica-lagging"
	CodeSyncRefused         = "sync-refused"
	CodeDataSetAside        = "data-set-aside"
	CodeNoPersistence       = "no-persistence"
	CodeNoMinReplicas       = "no-min-replicas"
	CodeWritesRefused       = "writes-refused"
	CodeManyReplicas        = "many-replicas"
	CodeSmallBacklog        = "small-backlog"
	CodeMigrating           = "migrating"
	CodeNotChecked          = "not-checked"
)

// Codes lists the code of every finding, sorted.
func Codes() []string {
	codes := slices.AppendSeq([]string{
		CodeSentinelUnreachable, CodeSentinelAuth, CodeTilt, CodeNoGroups, CodeCertificateExpiring, CodeFewSentinels,
		CodeQuorumTight, CodeSharedHost, CodeGroupMissing, CodeSettingsDiffer, CodeVotersDiffer, CodePrimaryDisputed,
		CodePrimaryDown, CodeFailoverRunning, CodeSecondPrimary, CodeReplicaUnlinked, CodeReplicaLagging, CodeNoPersistence,
		CodeNoMinReplicas, CodeWritesRefused, CodeManyReplicas, CodeSmallBacklog, CodeMigrating, CodeNotChecked,
		CodeSyncRefused, CodeDataSetAside,
	}, maps.Keys(remedies))
	slices.Sort(codes)
	return codes
}

// Finding is one thing that an operator should know.
type Finding struct {
	Code     string   `json:"code"`
	Severity Severity `json:"severity"`
	// Group may be a cluster's name. It is empty for a finding about the whole fleet.
	Group string `json:"group"`
	// Subject is the address, id or setting that it is about, if any.
	Subject string `json:"subject,omitempty"`
	Cause   string `json:"cause"`
	Fix     string `json:"fix"`
	// Commands carry out the fix, quoted for a shell, without any login.
	Commands []string `json:"commands,omitempty"`
	// SeenBy lists the sentinels that report it themselves, since Since.
	SeenBy []string  `json:"seen_by,omitempty"`
	Since  time.Time `json:"since,omitzero"`
	// Past marks an incident that is over.
	Past bool `json:"past"`
}

// Verdict says what would happen if a group's primary failed now.
type Verdict struct {
	Group       string `json:"group"`
	Primary     string `json:"primary"`
	CanFailOver bool   `json:"can_fail_over"`
	// Obstacles say why not.
	Obstacles []string `json:"obstacles,omitempty"`
	// Successor is the replica that would be promoted, and Loss what would be lost.
	Successor string `json:"successor,omitempty"`
	Loss      string `json:"loss,omitempty"`
}

// Report is the outcome of an examination.
type Report struct {
	Time time.Time `json:"time"`
	// Healthy is true if every finding is a Note.
	Healthy  bool      `json:"healthy"`
	Verdicts []Verdict `json:"verdicts"`
	// Clusters are those of which a node has told.
	Clusters []Coverage `json:"clusters,omitempty"`
	// Findings are sorted by severity, then by group.
	Findings []Finding `json:"findings"`
}

// DefaultOutage is the break in replication that a backlog should cover.
const DefaultOutage = time.Minute

// Options tune an examination. The zero value is the default.
type Options struct {
	Outage time.Duration
	// Ignore lists codes to leave out. Verdicts are not affected.
	Ignore []string
}

// Examine judges a survey.
func Examine(fleet *survey.Fleet, o Options) Report {
	r := Report{Time: fleet.Time, Verdicts: []Verdict{}, Findings: []Finding{}}
	for _, g := range fleet.Groups {
		e := &exam{fleet: fleet, group: g, best: g.Best(), outage: cmp.Or(o.Outage, DefaultOutage)}
		// A sentinel's own account comes first, and stands in for any later finding of the same thing.
		e.relayProblems()
		e.checkPrimary()
		e.checkVotes()
		e.checkVoters()
		e.checkAgreement()
		e.checkCopies()
		e.checkReplicas()
		e.checkAccess()
		e.checkSetup()
		r.Verdicts, r.Findings = append(r.Verdicts, e.verdict()), append(r.Findings, e.findings...)
	}
	for _, c := range fleet.Clusters {
		if best := c.Best(); !best.ReadAt.IsZero() {
			r.Clusters = append(r.Clusters, Coverage{c.Name, len(best.Shards), fleet.Coverage(c)})
		}
		r.Findings = append(r.Findings, examineCluster(fleet, c)...)
	}
	r.Findings = append(r.Findings, examineSentinels(fleet)...)
	r.Findings = slices.DeleteFunc(r.Findings, func(f Finding) bool { return slices.Contains(o.Ignore, f.Code) })
	slices.SortStableFunc(r.Findings, func(a, b Finding) int {
		return cmp.Or(slices.Index(severities, a.Severity)-slices.Index(severities, b.Severity), cmp.Compare(a.Group, b.Group))
	})
	r.Healthy = len(r.Findings) == 0 || r.Findings[0].Severity == Note
	return r
}

// exam is the examination of one group.
type exam struct {
	fleet  *survey.Fleet
	group  *survey.Group
	best   survey.View
	outage time.Duration

	findings  []Finding
	obstacles []string
}

func (e *exam) add(f Finding) {
	if !e.found(f.Subject, f.Code) {
		f.Group = e.group.Name
		e.findings = append(e.findings, f)
	}
}

func (e *exam) found(subject string, codes ...string) bool {
	return found(e.findings, subject, codes...)
}

// found reports whether a present finding about the subject has one of the codes.
func found(findings []Finding, subject string, codes ...string) bool {
	return slices.ContainsFunc(findings, func(f Finding) bool {
		return !f.Past && f.Subject == subject && slices.Contains(codes, f.Code)
	})
}
