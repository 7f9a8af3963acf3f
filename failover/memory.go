package failover

import (
	"cmp"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
)

// outdatedAfter is how many down-afters the primary may run without a replica
// before that one is out of sync. Redis uses the same figure.
const outdatedAfter = 10

// History is an entry of the chain of histories.
type History = protocol.History

// Memory is what a group's record holds about its data. The caller stores it,
// and exchanges it with the other sentinels. It holds observations and no
// verdict, so two of one epoch merge in any order, without an election.
type Memory struct {
	// Chain lists the histories that have been the group's, the present one last.
	Chain []History `json:"chain,omitempty"`
	// RunID is the run of the primary that writes the present history.
	RunID string `json:"run_id,omitempty"`
	Hints []Hint `json:"hints,omitempty"`
	// Began is when a sentinel that knew nothing took the first history on sight, in Unix milliseconds.
	// It is 0 in a record that is older than this field.
	Began int64 `json:"began,omitempty"`
}

// Hint is what was last seen of a node, for when it is away or has forgotten.
type Hint struct {
	Addr string `json:"addr"`
	// InSync means that the node was lately linked to the present primary. Of two
	// judgements the later Epoch holds, then the higher Serial; Serial 0 is none.
	InSync bool   `json:"in_sync,omitempty"`
	Epoch  uint64 `json:"epoch,omitempty"`
	Serial int    `json:"serial,omitempty"`
	// Held is the most of the present history that it has had, in the run RunID.
	Held  int64  `json:"held,omitempty"`
	RunID string `json:"run_id,omitempty"`
	// Upstream is the replica that it was last seen to follow on purpose, if any.
	Upstream string `json:"upstream,omitempty"`
	// NodeID and Leased are a Picket node's. Member is the id under which the
	// quorum counts this address, which may be that of a node since replaced.
	NodeID string `json:"node_id,omitempty"`
	Leased bool   `json:"leased,omitempty"`
	Member string `json:"member,omitempty"`
}

func (h Hint) judged() bool { return h.Serial > 0 }

// inSync gives a node that nobody has judged the benefit of the doubt: a
// recovery would rather wait for it than lose what it holds.
func (n *Node) inSync() bool { return n.hint.InSync || !n.hint.judged() }

// Name is how a lease names the node: by its id or, failing that, its address.
func (n *Node) Name() string { return cmp.Or(n.hint.NodeID, n.Addr) }

// Hint returns what is remembered of the node.
func (n *Node) Hint() Hint {
	h := n.hint
	h.Addr = n.Addr
	return h
}

// Memory returns what to store and to send.
func (t *Topology) Memory() Memory {
	m := Memory{Chain: t.tree.Recorded, RunID: t.runID, Began: t.began, Hints: make([]Hint, len(t.nodes))}
	for i, n := range t.nodes {
		m.Hints[i] = n.Hint()
	}
	return m
}

// Chain is the Memory's. The caller must not change it.
func (t *Topology) Chain() []History { return t.tree.Recorded }

// Revision rises whenever the Memory changes in more than a Held.
func (t *Topology) Revision() int { return t.revision }

// Merge takes in a Memory, stored or a peer's, of the agreed primary and its
// epoch. Hints of addresses that have not been added are passed over.
func (t *Topology) Merge(epoch uint64, m Memory) {
	t.epoch = max(t.epoch, epoch)
	ours, theirs := t.tree.Recorded, protocol.Chain(m.Chain[max(len(m.Chain)-protocol.MaxChain, 0):])
	theyWentOn := theirs.Replaced(t.current()) && !ours.Replaced(theirs.Current().ID)
	fillsGap := theirs.Index(ours.Current().Parent) >= 0 && ours.Index(ours.Current().Parent) < 0
	knowMore := theirs.Current().ID == t.current() && (len(theirs) > len(ours) || fillsGap)
	// What a newcomer saw first may have been a primary that had just restarted with nothing.
	unrelated := !ours.Related(theirs)
	olderRecord := len(theirs) > 0 && (len(ours) == 0 || (m.Began < t.began && !(unrelated && t.established())))
	if olderRecord {
		t.began = m.Began
	}
	if olderRecord && unrelated && len(ours) > 0 {
		t.forgetJudgements()
	}
	if (olderRecord && unrelated) || theyWentOn || (len(theirs) > 0 && knowMore) {
		t.setChain(slices.Clone(theirs))
		if !knowMore {
			t.runID = ""
		}
		t.historyExpected = theirs.Current().Epoch < t.epoch && t.historyExpected
	}
	sameHistory := theirs.Current().ID == t.current()
	if sameHistory && t.runID == "" && !t.historyExpected {
		t.runID = m.RunID
	}
	for _, h := range m.Hints {
		if n := t.Node(h.Addr); n != nil {
			t.mergeHint(n, h, sameHistory)
		}
	}
}

// established reports whether the primary has run with a replica for so long
// since the record began that an older one is out of date.
func (t *Topology) established() bool {
	age := t.seenAt.Sub(time.UnixMilli(t.began))
	return age > outdatedAfter*t.Config.DownAfter &&
		slices.ContainsFunc(t.nodes, func(n *Node) bool { return n != t.primary && n.hint.InSync })
}

// forgetJudgements drops what was concluded under a history that was never the group's.
func (t *Topology) forgetJudgements() {
	for _, n := range t.nodes {
		n.hint = Hint{NodeID: n.hint.NodeID, Leased: n.hint.Leased}
		n.ownRunID = ""
	}
}

func (t *Topology) mergeHint(n *Node, h Hint, sameHistory bool) {
	own, before := &n.hint, n.hint
	order := cmp.Or(cmp.Compare(h.Epoch, own.Epoch), cmp.Compare(h.Serial, own.Serial))
	if order > 0 || (order == 0 && h.InSync) {
		own.InSync, own.Epoch, own.Serial = h.InSync, h.Epoch, h.Serial
	}
	if own.InSync && !before.InSync {
		n.missed = 0
	}
	if !n.reported() && (own.NodeID == "" || (order > 0 && h.NodeID != "")) {
		own.NodeID, own.Leased = h.NodeID, h.Leased
	}
	if !n.reported() {
		own.Upstream = cmp.Or(own.Upstream, h.Upstream)
	}
	if !t.settled() { // else the primary's own word holds
		own.Member = cmp.Or(own.Member, h.Member)
	}
	if *own != before {
		t.revision++
	}
	if sameHistory && h.Held > own.Held {
		own.Held, own.RunID = h.Held, h.RunID
	}
}

func (t *Topology) setInSync(n *Node, inSync bool) {
	h := &n.hint
	if h.judged() && h.InSync == inSync && h.Epoch == t.epoch {
		return
	}
	h.InSync, h.Epoch, h.Serial = inSync, t.epoch, h.Serial+1
	t.revision++
}

// openEpoch says who is in sync with a new primary. The one that it replaced
// never is: it may have gone on writing, and knows nothing of its successor.
func (t *Topology) openEpoch(old *Node, own bool) {
	for _, n := range t.nodes {
		n.missed = 0
		switch {
		case n == t.primary || n == old:
			t.setInSync(n, n == t.primary)
		case own:
			level := t.tree.Compare(n.Report.position(), t.primary.Report.position()).Contained()
			t.setInSync(n, n.inSync() && n.answers() && !n.Report.NoPosition && level)
		}
	}
}

// updateHints takes what a report adds to the Memory.
func (t *Topology) updateHints(now time.Time, n *Node, lastAt time.Time) {
	r, h := &n.Report, &n.hint
	if t.Foreign(n) {
		if h.NodeID != "" && h.NodeID != n.Addr { // whoever had this address has been replaced
			h.NodeID = n.Addr
			t.revision++
		}
		return
	}
	if held, ok := t.tree.Shared(r.position(), t.current()); ok && !r.NoPosition && held >= h.Held {
		h.Held, h.RunID = held, r.RunID
	}
	t.observeIdentity(n)
	switch {
	case n == t.primary && t.settled():
		t.setInSync(n, true)
		t.observeAbsentees(min(now.Sub(lastAt), reportSlack))
		t.observeMembers()
	case r.LinkUp && r.Lineage.ID == t.current() && !r.FullSync && !t.historyExpected:
		n.missed = 0
		t.setInSync(n, true)
		h.Upstream = ""
		if up := t.chainedTo(n); up != nil {
			h.Upstream = up.Addr
		}
	case n != t.primary && !h.judged() && t.settled() && !t.ours(r.Lineage):
		t.setInSync(n, false) // it is new, and has yet to sync
	}
}

// observeAbsentees counts the time that the primary runs against the nodes that it runs without.
func (t *Topology) observeAbsentees(ran time.Duration) {
	for _, n := range t.nodes {
		linkedOutOfSight := !n.answers() && slices.Contains(t.primary.Report.Replicas, n.Addr)
		if n == t.primary || linkedOutOfSight {
			n.missed = 0
			continue
		}
		n.missed += ran
		linked := n.answers() && n.Report.LinkUp && n.Report.Lineage.ID == t.current()
		if n.missed > outdatedAfter*t.Config.DownAfter && n.inSync() && !linked {
			t.setInSync(n, false)
		}
	}
}

func (t *Topology) observeIdentity(n *Node) {
	h, before := &n.hint, n.hint
	h.NodeID, h.Leased = "", false
	if p := n.Report.Picket; p != nil {
		h.NodeID, h.Leased = p.NodeID, p.Leased
		if !t.settled() && h.Member == "" && p.counts(p.NodeID) && p.DataEpoch >= t.epoch {
			h.Member = p.NodeID
		}
	}
	if *h != before {
		t.revision++
	}
}

// observeMembers takes the word of a primary that serves for who is in its quorum.
func (t *Topology) observeMembers() {
	p := t.primary.Report.Picket
	for _, n := range t.nodes {
		member := ""
		// A replaced member keeps its address until it has been dropped.
		for _, id := range []string{n.hint.NodeID, n.hint.Member} {
			if p != nil && p.counts(id) {
				member = id
			}
		}
		if member != n.hint.Member {
			n.hint.Member = member
			t.revision++
		}
	}
}

func (s *Supervision) counts(id string) bool {
	return slices.Contains(s.Members, id) || slices.Contains(s.PreviousMembers, id)
}
