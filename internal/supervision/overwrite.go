package supervision

import (
	"errors"
	"fmt"

	"github.com/picket-ha/picket/internal/protocol"
)

// A full sync overwrites a replica's data, so the replica decides on it. It takes
// one if it loses nothing, or if a decision names the history that it would get.
// Who relays that history makes no difference.

// mandate is an order's word on whom a replica is to copy.
type mandate struct {
	history string
	// any is for an operator's REPLICAOF, and for a sentinel that names no history.
	any bool
}

// Wish is what a replica tells its source about a full sync.
type Wish string

// The wishes.
const (
	// Undecided leaves it to the source, as stock Redis does.
	Undecided Wish = ""
	// Decided asks for one whatever the source thinks of its own data.
	Decided     Wish = "decided"
	PartialOnly Wish = "never"
)

// FullSync is a replica's verdict on a full sync from one source.
type FullSync struct {
	Wish Wish
	// Refusal says why, if the wish is PartialOnly.
	Refusal error
	// SetAside means that the data must be safe in a file of its own first.
	SetAside bool
}

// JudgeFullSync decides whether a source may overwrite this node's data.
func (n *Node) JudgeFullSync(from Source, hasKeys bool) FullSync {
	if !n.guarded() {
		return FullSync{}
	}
	own := n.host.History()
	tree := protocol.Tree{Recorded: n.record.Chain, Branches: append([]protocol.History{from.History, own}, n.state.Branches...)}
	relation := tree.Compare(protocol.Position{History: own.ID, Offset: n.host.Offset()}, protocol.Position{History: from.History.ID, Offset: from.Offset})
	losesNothing := relation.Contained() || n.Credentials(hasKeys).Empty
	verdict := FullSync{SetAside: hasKeys && !losesNothing}

	// A decision for a history is none for a relay that lags behind us in it.
	lags := own.ID == from.History.ID && !losesNothing
	withoutRecords := len(n.record.Chain) == 0 && len(from.Record.Chain) == 0 // the sentinels keep none
	switch {
	case n.decidedFor(from) && !lags:
		verdict.Wish = Decided
	case losesNothing || n.mandate.any || withoutRecords:
	default:
		return FullSync{Wish: PartialOnly, Refusal: fmt.Errorf("this node's data is %s beside the source's, and no decision of the "+
			"sentinels names the source's history %.8s, so it takes no full sync", relation, from.History.ID)}
	}
	return verdict
}

// decidedFor reports whether the latest decision that this node knows of names the source's history.
func (n *Node) decidedFor(from Source) bool {
	id := from.History.ID
	current := func(r protocol.Record) bool {
		return r.Names(id) && r.Epoch >= uint64(n.state.Epoch) && r.Epoch >= n.record.Epoch
	}
	ordered := id != "" && id == n.mandate.history
	// Within an epoch, only our own record can say that one history has replaced another.
	sourceKnowsMore := len(n.record.Chain) == 0 || from.Record.Epoch > n.record.Epoch
	return ordered || current(n.record) || (current(from.Record) && sourceKnowsMore)
}

// Linked says that the node follows its source. The order for that has been
// carried out, and from now on only the record can justify a loss.
func (n *Node) Linked() { n.mandate = mandate{} }

// StoreRecord keeps a sentinel's copy of the group's record, unless it is outdated.
func (n *Node) StoreRecord(text string) error {
	record, err := protocol.ParseRecord(text)
	if err != nil {
		return errors.New("ERR " + err.Error())
	}
	if !n.Running() {
		return ErrNotRunning
	}
	own := n.host.History().ID
	unrelated := n.record.Chain.Index(own) < 0 && record.Chain.Index(n.record.Chain.Current().ID) < 0
	joinedAnotherGroup := record.Names(own) && (unrelated || record.Group != n.record.Group)
	if text == n.state.Record || (n.record.Outdates(record) && !joinedAnotherGroup) {
		return nil
	}
	branches := n.state.Branches
	if record.Names(own) {
		branches = nil
	}
	if err := n.save(func(s *State) { s.Record, s.Branches = text, branches }); err != nil {
		return errors.New("ERR " + err.Error())
	}
	n.record = record
	return nil
}
