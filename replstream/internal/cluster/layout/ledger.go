package layout

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/picket-ha/picket/internal/slots"
)

const entryVersion = 1

// A Doubt is a key that MIGRATE has sent and not yet deleted, so that both ends
// may hold it. It stands until a later MIGRATE settles it, even if the key is
// deleted here meanwhile: the other copy must then go too.
type Doubt struct {
	Key []byte `json:"key"`
	// Served means that clients were being sent here for the key, so that this
	// copy is the true one. Otherwise the other is, if there is one.
	Served bool `json:"served,omitempty"`
}

// An Entry is one change to a shard, as its replication stream carries it. A
// snapshot holds the entry that makes an empty ledger whole.
type Entry struct {
	Version int    `json:"version"`
	Shard   string `json:"shard"`
	// Claims are for the layout. They are here so that no replica sees a
	// migration end without knowing who has the slot.
	Claims Spans        `json:"slots,omitempty"`
	Open   []slots.Move `json:"open,omitempty"`
	Close  []int        `json:"close,omitempty"`
	// A recall is a slot that this shard owns and may not serve, because another
	// may hold keys of it. Importing means that it was taken from that shard.
	Recall    []slots.Move `json:"recall,omitempty"`
	EndRecall []int        `json:"end_recall,omitempty"`
	Doubts    []Doubt      `json:"doubts,omitempty"`
	Settled   [][]byte     `json:"settled,omitempty"`
}

// Empty reports whether the entry changes nothing.
func (e Entry) Empty() bool {
	return len(e.Claims)+len(e.Open)+len(e.Close)+len(e.Recall)+len(e.EndRecall)+len(e.Doubts)+len(e.Settled) == 0
}

// Encode returns the entry as it is stored.
func (e Entry) Encode() []byte {
	e.Version = entryVersion
	data, _ := json.Marshal(e) // it holds nothing that could fail
	return data
}

// ParseEntry is the inverse of [Entry.Encode], and checks the result.
func ParseEntry(data []byte) (e Entry, err error) {
	if err = json.Unmarshal(data, &e); e.Version > entryVersion {
		return Entry{}, fmt.Errorf("the shard's record has version %d, and this release reads up to %d: run a newer one", e.Version, entryVersion)
	}
	if err = cmp.Or(err, e.Claims.check(), CheckMoves(e.Open), CheckMoves(e.Recall)); err != nil {
		return Entry{}, fmt.Errorf("the shard's record is damaged: %w", err)
	}
	return e, nil
}

// A Ledger is a shard's migrations. The zero value has none.
type Ledger struct {
	moves, recalls map[int]slots.Move
	doubts         map[int]map[string]bool // Doubt.Served, by slot and key
}

// Apply makes an entry's changes, apart from its claims.
func (l *Ledger) Apply(e Entry) {
	if l.moves == nil {
		l.moves, l.recalls, l.doubts = map[int]slots.Move{}, map[int]slots.Move{}, map[int]map[string]bool{}
	}
	for _, slot := range e.EndRecall {
		delete(l.recalls, slot)
	}
	for _, recall := range e.Recall {
		l.recalls[recall.Slot] = recall
	}
	for _, slot := range e.Close {
		delete(l.moves, slot)
	}
	for _, move := range e.Open {
		l.moves[move.Slot] = move
	}
	for _, doubt := range e.Doubts {
		slot := slots.Of(doubt.Key)
		if l.doubts[slot] == nil {
			l.doubts[slot] = map[string]bool{}
		}
		l.doubts[slot][string(doubt.Key)] = doubt.Served
	}
	for _, key := range e.Settled {
		slot := slots.Of(key)
		if delete(l.doubts[slot], string(key)); len(l.doubts[slot]) == 0 {
			delete(l.doubts, slot)
		}
	}
}

// Move returns the migration of a slot, if there is one.
func (l *Ledger) Move(slot int) (slots.Move, bool) {
	move, ok := l.moves[slot]
	return move, ok
}

// Moves lists the migrations by slot.
func (l *Ledger) Moves() []slots.Move { return bySlot(l.moves) }

// Recall returns the recall of a slot, if there is one.
func (l *Ledger) Recall(slot int) (slots.Move, bool) {
	recall, ok := l.recalls[slot]
	return recall, ok
}

// Recalls lists them by slot.
func (l *Ledger) Recalls() []slots.Move { return bySlot(l.recalls) }

func bySlot(moves map[int]slots.Move) []slots.Move {
	return slices.SortedFunc(maps.Values(moves), func(a, b slots.Move) int { return a.Slot - b.Slot })
}

// Doubt returns the doubt about a key of a slot, if there is one.
func (l *Ledger) Doubt(slot int, key []byte) (Doubt, bool) {
	served, ok := l.doubts[slot][string(key)]
	return Doubt{key, served}, ok
}

// Doubts lists the keys of a slot that are in doubt.
func (l *Ledger) Doubts(slot int) (doubts []Doubt) {
	for _, key := range slices.Sorted(maps.Keys(l.doubts[slot])) {
		doubts = append(doubts, Doubt{[]byte(key), l.doubts[slot][key]})
	}
	return doubts
}

// Whole returns the entry that makes an empty ledger equal to this one.
func (l *Ledger) Whole() Entry {
	e := Entry{Open: l.Moves(), Recall: l.Recalls()}
	for _, slot := range slices.Sorted(maps.Keys(l.doubts)) {
		e.Doubts = append(e.Doubts, l.Doubts(slot)...)
	}
	return e
}
