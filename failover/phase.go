package failover

import (
	"fmt"
	"slices"

	"github.com/picket-ha/picket/internal/invariant"
)

// phase is the step that an Attempt is at.
type phase int

const (
	phaseIdle      phase = iota // not started, or over
	phaseStarted                // waiting for its first Step
	phaseInspect                // reading every node
	phaseCatchUp                // switchover: the target comes close while writes go on
	phasePause                  // switchover: the primary holds its writes
	phaseDrain                  // switchover: the target gets the last of them
	phaseFence                  // the offsets are frozen, to be compared
	phaseChoose                 // the winner is selected
	phaseWaitLease              // the old primary's lease runs out
	phaseLevel                  // the winner copies writes that only another node holds
	phaseKeep                   // that failed, so the node with the most data wins instead
	phaseDemote                 // the node that the winner copied from steps down
	phasePromote                // the winner becomes the primary
	phaseRepoint                // the other nodes follow it
	phaseEnd                    // they have, or their time is up
	phaseUndo                   // the attempt failed, and puts back what it changed
)

// phases gives each phase its name in the history of failovers, and the phases
// that may follow it. Nothing leads back to phasePromote, so an epoch promotes
// at most one node, and nothing is undone once repointing has begun.
var phases = [...]struct {
	name string
	next []phase
}{
	phaseIdle:      {"", []phase{phaseStarted}},
	phaseStarted:   {"", []phase{phaseInspect}},
	phaseInspect:   {"inspect", []phase{phaseFence, phaseCatchUp, phasePromote, phaseUndo}},
	phaseCatchUp:   {"catch-up", []phase{phasePause, phaseUndo}},
	phasePause:     {"pause", []phase{phaseDrain, phaseDemote, phaseUndo}},
	phaseDrain:     {"drain", []phase{phaseDemote, phaseUndo}},
	phaseFence:     {"fence", []phase{phaseChoose, phasePromote, phaseUndo}},
	phaseChoose:    {"choose", []phase{phaseWaitLease, phaseLevel, phasePromote, phaseUndo}},
	phaseWaitLease: {"wait-lease", []phase{phaseLevel, phasePromote, phaseUndo}},
	phaseLevel:     {"level", []phase{phaseDemote, phaseKeep, phaseUndo}},
	phaseKeep:      {"keep", []phase{phasePromote, phaseUndo}},
	phaseDemote:    {"demote", []phase{phasePromote, phaseFence, phaseKeep, phaseUndo}},
	phasePromote:   {"promote", []phase{phaseRepoint, phaseUndo}},
	phaseRepoint:   {"repoint", []phase{phaseEnd}},
	phaseEnd:       {"end", nil},
	phaseUndo:      {"undo", nil},
}

// setPhase is the only place where the phase changes. Any phase may be the
// last, since a later leader can supersede the attempt.
func (a *Attempt) setPhase(next phase) {
	allowed := next == phaseIdle || slices.Contains(phases[a.phase].next, next)
	invariant.Check(allowed, "an attempt takes its steps in order")
	a.phase = next
}

// begin enters a phase, and reports it as a Step.
func (a *Attempt) begin(next phase, format string, args ...any) {
	a.setPhase(next)
	a.out.Steps = append(a.out.Steps, Step{phases[next].name, fmt.Sprintf(format, args...)})
}

// end ends the attempt. err is nil if it went all the way.
func (a *Attempt) end(err error) {
	invariant.Check(err != nil || a.phase == phaseEnd, "an attempt that stops early says why")
	a.setPhase(phaseIdle)
	a.out.Over, a.out.Err = true, err
}
