package supervision

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
)

// MaxMembers bounds a node set.
const MaxMembers = 11

// EpochEntry is an entry of the replication stream. It says which epoch wrote what
// follows it, and which nodes must hold a write before it is acknowledged. It is
// Raft's configuration entry and its leader's first entry in one. On the wire and
// in files it is called a mark.
type EpochEntry struct {
	Epoch   int64    `json:"epoch"`
	Members []string `json:"members,omitempty"`
	// Previous is the set being left. While it is not empty, both sets count.
	Previous []string `json:"previous,omitempty"`
}

// Quorum reports whether replies wait for a majority.
func (e EpochEntry) Quorum() bool { return len(e.Members) > 0 || e.Changing() }

// Changing reports whether a change of set is under way.
func (e EpochEntry) Changing() bool { return len(e.Previous) > 0 }

// Equal reports whether two entries say the same.
func (e EpochEntry) Equal(other EpochEntry) bool {
	return e.Epoch == other.Epoch && slices.Equal(e.Members, other.Members) && slices.Equal(e.Previous, other.Previous)
}

// Includes reports whether a node counts towards either majority.
func (e EpochEntry) Includes(id string) bool {
	return slices.Contains(e.Members, id) || slices.Contains(e.Previous, id)
}

// ChangeTo returns the entry that begins a change of set. Without a quorum, the
// primary alone has been deciding, so it is the set being left.
func (e EpochEntry) ChangeTo(epoch int64, members []string, primary string) EpochEntry {
	if len(e.Members) == 0 {
		return EpochEntry{Epoch: epoch, Members: members, Previous: []string{primary}}
	}
	return EpochEntry{Epoch: epoch, Members: members, Previous: e.Members}
}

// Settled returns the entry that ends a change, once e is committed.
func (e EpochEntry) Settled() EpochEntry { return EpochEntry{Epoch: e.Epoch, Members: e.Members} }

// Committed returns the highest offset that a majority of each set holds.
func (e EpochEntry) Committed(held func(id string) int64) int64 {
	return min(majorityOffset(e.Members, held), majorityOffset(e.Previous, held))
}

// HasMajority reports whether the nodes that are present could commit.
func (e EpochEntry) HasMajority(present func(id string) bool) bool {
	return e.Committed(func(id string) int64 {
		if present(id) {
			return 1
		}
		return 0
	}) > 0
}

func majorityOffset(set []string, held func(id string) int64) int64 {
	if len(set) == 0 {
		return math.MaxInt64
	}
	offsets := make([]int64, 0, MaxMembers)
	for _, id := range set {
		offsets = append(offsets, held(id))
	}
	slices.Sort(offsets)
	return offsets[(len(offsets)-1)/2]
}

// String encodes the entry as EPOCH/MEMBERS/PREVIOUS.
func (e EpochEntry) String() string {
	return fmt.Sprintf("%d/%s/%s", e.Epoch, strings.Join(e.Members, ","), strings.Join(e.Previous, ","))
}

// ParseEpochEntry is the inverse of [EpochEntry.String].
func ParseEpochEntry(text string) (e EpochEntry, err error) {
	parts := strings.Split(text, "/")
	if len(parts) != 3 {
		return EpochEntry{}, fmt.Errorf("epoch entry %.100q is not EPOCH/MEMBERS/PREVIOUS", text)
	}
	if e.Epoch, err = strconv.ParseInt(parts[0], 10, 64); err != nil || e.Epoch < 0 {
		return EpochEntry{}, fmt.Errorf("epoch entry %.100q has a bad epoch", text)
	}
	isComma := func(r rune) bool { return r == ',' }
	if e.Members, err = NodeSet(strings.FieldsFunc(parts[1], isComma)); err != nil {
		return EpochEntry{}, err
	}
	if e.Previous, err = NodeSet(strings.FieldsFunc(parts[2], isComma)); err != nil {
		return EpochEntry{}, err
	}
	return e, nil
}

// NodeSet checks ids, and returns them sorted and without repeats.
func NodeSet(ids []string) ([]string, error) {
	set := slices.Compact(slices.Sorted(slices.Values(ids)))
	if len(set) > MaxMembers {
		return nil, fmt.Errorf("a quorum group has at most %d nodes, not %d", MaxMembers, len(set))
	}
	for _, id := range set {
		if !IsID(id) {
			return nil, fmt.Errorf("node id %.50q is not 40 lower-case hexadecimal digits", id)
		}
	}
	return set, nil
}

// IsID reports whether text has the form of a node id or a replication id.
func IsID(text string) bool {
	return len(text) == 40 && strings.Trim(text, "0123456789abcdef") == ""
}
