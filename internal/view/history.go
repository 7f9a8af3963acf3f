package view

import "time"

// Failover is the record of one attempt to change a group's primary.
// SENTINEL HISTORY replies with a JSON array of them, oldest first.
type Failover struct {
	Group string `json:"group"`
	Epoch uint64 `json:"epoch"`
	// Kind is "failover", "switchover", "forced" or "recovery".
	Kind   string `json:"kind"`
	Cause  string `json:"cause"`
	Leader string `json:"leader,omitempty"`
	// Votes are the ids that elected the leader, out of Voters.
	Votes  []string `json:"votes"`
	Voters int      `json:"voters"`
	From   string   `json:"from"`
	To     string   `json:"to,omitempty"`
	// Outcome is one of the Outcome constants; Reason explains an abort.
	Outcome    string      `json:"outcome"`
	Reason     string      `json:"reason,omitempty"`
	Started    time.Time   `json:"started"`
	Candidates []Candidate `json:"candidates"`
	Steps      []Step      `json:"steps"`
}

// The outcomes of a Failover.
const (
	OutcomePromoted = "promoted" // clients have the new primary; replicas are being repointed
	OutcomeDone     = "done"
	OutcomeAborted  = "aborted"
)

// Candidate is a node that was considered, with why it won or was passed over.
type Candidate struct {
	Addr     string `json:"addr"`
	Priority int    `json:"priority"`
	Offset   int64  `json:"offset"`
	Won      bool   `json:"won"`
	Reason   string `json:"reason"`
}

// Step is a step of a failover and when it began, counted from Started.
type Step struct {
	Name   string  `json:"name"`
	AtMs   float64 `json:"at_ms"`
	Detail string  `json:"detail,omitempty"`
}
