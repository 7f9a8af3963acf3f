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

// Mark is an entry of the replication stream. It says which epoch wrote what
// follows it, and which nodes must hold a write before it is acknowledged.
type Mark struct {
	Epoch   int64    `json:"epoch"`
	Members []string `json:"members,omitempty"`
	// Previous is the set being left. While it is not empty, both sets count.
	Previous []string `json:"previous,omitempty"`
}

// Quorum reports whether replies wait for a majority.
func (m Mark) Quorum() bool { return len(m.Members) > 0 || m.Changing() }

// Changing reports whether a change of set is under way.
func (m Mark) Changing() bool { return len(m.Previous) > 0 }

// Equal reports whether two marks say the same.
func (m Mark) Equal(other Mark) bool {
	return m.Epoch == other.Epoch && slices.Equal(m.Members, other.Members) && slices.Equal(m.Previous, other.Previous)
}

// Includes reports whether a node counts towards either majority.
func (m Mark) Includes(id string) bool {
	return slices.Contains(m.Members, id) || slices.Contains(m.Previous, id)
}

// ChangeTo returns the mark that begins a change of set. Without a quorum, the
// primary alone has been deciding, so it is the set being left.
func (m Mark) ChangeTo(epoch int64, members []string, primary string) Mark {
	if len(m.Members) == 0 {
		return Mark{Epoch: epoch, Members: members, Previous: []string{primary}}
	}
	return Mark{Epoch: epoch, Members: members, Previous: m.Members}
}

// Settled returns the mark that ends a change, once m is committed.
func (m Mark) Settled() Mark { return Mark{Epoch: m.Epoch, Members: m.Members} }

// Committed returns the highest offset that a majority of each set holds.
func (m Mark) Committed(held func(id string) int64) int64 {
	return min(majorityOffset(m.Members, held), majorityOffset(m.Previous, held))
}

// HasMajority reports whether the nodes that are present could commit.
func (m Mark) HasMajority(present func(id string) bool) bool {
	return m.Committed(func(id string) int64 {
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

// String encodes the mark as EPOCH/MEMBERS/PREVIOUS.
func (m Mark) String() string {
	return fmt.Sprintf("%d/%s/%s", m.Epoch, strings.Join(m.Members, ","), strings.Join(m.Previous, ","))
}

// ParseMark is the inverse of [Mark.String].
func ParseMark(text string) (m Mark, err error) {
	parts := strings.Split(text, "/")
	if len(parts) != 3 {
		return Mark{}, fmt.Errorf("mark %.100q is not EPOCH/MEMBERS/PREVIOUS", text)
	}
	if m.Epoch, err = strconv.ParseInt(parts[0], 10, 64); err != nil || m.Epoch < 0 {
		return Mark{}, fmt.Errorf("mark %.100q has a bad epoch", text)
	}
	isComma := func(r rune) bool { return r == ',' }
	if m.Members, err = NodeSet(strings.FieldsFunc(parts[1], isComma)); err != nil {
		return Mark{}, err
	}
	if m.Previous, err = NodeSet(strings.FieldsFunc(parts[2], isComma)); err != nil {
		return Mark{}, err
	}
	return m, nil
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
