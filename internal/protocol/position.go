package protocol

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// This file is the one comparison of copies of the data. Sentinels rank nodes
// by it, and a node asks it before a full sync overwrites what it holds.

// Position names a copy of the data: a history, and how far the copy follows it.
type Position struct {
	History string
	Offset  int64
}

// History is one unbroken run of writes, under one replication id.
type History struct {
	ID string `json:"id"`
	// Parent is the history that this one continues, if that is known, and Fork
	// the last offset that the two share.
	Parent string `json:"parent,omitempty"`
	Fork   int64  `json:"fork,omitempty"`
	// Epoch is the one in which it was recorded.
	Epoch uint64 `json:"epoch,omitempty"`
}

// IDLength is that of a replication id, which is random.
const IDLength = 40

// MaxChain bounds a Chain. A copy of a history that has dropped out is unknown.
const MaxChain = 8

// Chain lists the histories that a group has recorded, the present one last.
type Chain []History

// Current is the present history; the zero value if there is none.
func (c Chain) Current() History {
	if len(c) == 0 {
		return History{}
	}
	return c[len(c)-1]
}

// Index is the place of a history in the chain, or -1.
func (c Chain) Index(id string) int {
	for i := len(c) - 1; i >= 0; i-- { // the present history is the one most asked for
		if c[i].ID == id {
			return i
		}
	}
	return -1
}

// Related reports whether either chain has the other's present history.
func (c Chain) Related(other Chain) bool {
	return c.Index(other.Current().ID) >= 0 || other.Index(c.Current().ID) >= 0
}

// Replaced reports whether the chain has gone on from a history to a later one.
func (c Chain) Replaced(id string) bool { return c.Index(id) >= 0 && c.Current().ID != id }

// With returns a new chain, whose present history is h.
func (c Chain) With(h History) Chain {
	next := append(slices.DeleteFunc(slices.Clone(c), func(old History) bool { return old.ID == h.ID }), h)
	return next[max(len(next)-MaxChain, 0):]
}

// String encodes the histories as ID/PARENT/FORK, with commas between them.
func (c Chain) String() string {
	parts := make([]string, len(c))
	for i, h := range c {
		parts[i] = h.ID + "/" + h.Parent + "/" + strconv.FormatInt(h.Fork, 10)
	}
	return strings.Join(parts, ",")
}

// ParseChain is the inverse of [Chain.String]. It passes over what is malformed.
func ParseChain(text string) (c Chain) {
	for _, item := range List(text) {
		if parts := strings.Split(item, "/"); len(parts) == 3 {
			if fork, err := strconv.ParseInt(parts[2], 10, 64); err == nil {
				c = c.With(History{ID: parts[0], Parent: parts[1], Fork: fork})
			}
		}
	}
	return c
}

// Tree is all that is known of how histories descend from each other.
type Tree struct {
	Recorded Chain
	// Branches are known only from what nodes report: a restart, a promotion by
	// hand, or one by a leader that did not get to record it.
	Branches []History
}

// maxDepth ends a walk through parents that bad input has made a cycle of.
const maxDepth = 64

// Lookup finds a history, recorded or not.
func (t Tree) Lookup(id string) (History, bool) {
	if i := t.Recorded.Index(id); i >= 0 {
		return t.Recorded[i], true
	}
	if i := Chain(t.Branches).Index(id); i >= 0 {
		return t.Branches[i], true
	}
	return History{}, false
}

// parent returns the part of p that lies in the history before its own.
func (t Tree) parent(p Position) Position {
	h, _ := t.Lookup(p.History)
	return Position{h.Parent, min(p.Offset, h.Fork)}
}

// Shared returns how much of a history a copy holds; false if nothing connects them.
func (t Tree) Shared(p Position, history string) (int64, bool) {
	for i := 0; p.History != "" && i < maxDepth; i, p = i+1, t.parent(p) {
		if p.History == history {
			return p.Offset, true
		}
		for j, q := 0, (Position{history, math.MaxInt64}); q.History != "" && j < maxDepth; j, q = j+1, t.parent(q) {
			if p.History == q.History {
				return min(p.Offset, q.Offset), true
			}
		}
	}
	return 0, false
}

// Relation is how one copy stands to another.
type Relation int

// The relations. Diverged means that each holds something that the other lacks.
const (
	Unknown Relation = iota
	Behind
	Equal
	Ahead
	Diverged
)

func (r Relation) String() string {
	return [...]string{"unknown", "behind", "equal", "ahead", "diverged"}[r]
}

// Contained reports whether the other copy holds all of this one.
func (r Relation) Contained() bool { return r == Behind || r == Equal }

// Compare says how a stands to b.
func (t Tree) Compare(a, b Position) Relation {
	shared, related := t.Shared(a, b.History)
	shared = min(shared, b.Offset)
	switch {
	case !related:
		return Unknown
	case a.Offset > shared && b.Offset > shared:
		return Diverged
	case a.Offset > shared:
		return Ahead
	case b.Offset > shared:
		return Behind
	}
	return Equal
}

// Standing orders the copies of a group's data, diverged ones included.
type Standing struct {
	// Held is how much of the present history the copy has, or -1. It comes
	// first, so a branch that was never recorded cannot outrank what it lacks.
	Held int64
	// Recorded is the place in the chain, from 1, of the latest recorded history
	// that the copy descends from. Among equals, the later decision wins.
	Recorded int
	// Inherited is how much of that history it has.
	Inherited int64
	Offset    int64
}

// Compare is positive if s is the better copy.
func (s Standing) Compare(o Standing) int {
	return cmp.Or(cmp.Compare(s.Held, o.Held), cmp.Compare(s.Recorded, o.Recorded), cmp.Compare(s.Inherited, o.Inherited), cmp.Compare(s.Offset, o.Offset))
}

// Standing places a copy; false if it has no tie to a recorded history.
func (t Tree) Standing(p Position) (Standing, bool) {
	s := Standing{Held: -1, Offset: p.Offset}
	held, related := t.Shared(p, t.Recorded.Current().ID)
	if related {
		s.Held = held
	}
	for i := 0; p.History != "" && s.Recorded == 0 && i < maxDepth; i, p = i+1, t.parent(p) {
		if s.Recorded = t.Recorded.Index(p.History) + 1; s.Recorded > 0 {
			s.Inherited = p.Offset
		}
	}
	return s, related || s.Recorded > 0
}
