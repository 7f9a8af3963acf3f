package protocol

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MaxVoters bounds a set of voters.
const MaxVoters = 129

// Voter is a sentinel that counts in a guarded group.
type Voter struct {
	// Identity is random, and is lost with the sentinel's state file. Only it counts.
	Identity string `json:"identity"`
	// ID and Addr are how the sentinel was last known, to find it by.
	ID   string `json:"id,omitempty"`
	Addr string `json:"addr,omitempty"`
}

// Voters is the recorded electorate of a guarded group. While it names nobody,
// sentinels count on sight, as in Redis.
type Voters struct {
	// Ballot and By name the decision that made it.
	Ballot uint64 `json:"ballot"`
	By     string `json:"by,omitempty"`
	// Set has the oldest voter first.
	Set []Voter `json:"set,omitempty"`
	// Previous is the set being left. While it is not empty, both sets count.
	Previous []Voter `json:"previous,omitempty"`
}

// Recorded reports whether only the voters named here count.
func (v Voters) Recorded() bool { return len(v.Set)+len(v.Previous) > 0 }

// Changing reports whether a change of set is under way.
func (v Voters) Changing() bool { return len(v.Previous) > 0 }

// Includes reports whether an identity counts towards either majority.
func (v Voters) Includes(identity string) bool {
	named := func(voter Voter) bool { return voter.Identity == identity }
	return slices.ContainsFunc(v.Set, named) || slices.ContainsFunc(v.Previous, named)
}

// Majority reports whether those that agree can decide: a majority of each set.
func (v Voters) Majority(agrees func(identity string) bool) bool {
	return majority(v.Set, agrees) && majority(v.Previous, agrees)
}

// majority accepts exactly half if it holds the newest voter. Two halves cannot
// both hold it, and so a new fleet can take over from an old one of its size.
func majority(set []Voter, agrees func(identity string) bool) bool {
	count := 0
	for _, voter := range set {
		if agrees(voter.Identity) {
			count++
		}
	}
	if 2*count == len(set) {
		return len(set) == 0 || agrees(set[len(set)-1].Identity)
	}
	return 2*count > len(set)
}

// VotersVersion orders all the values that a group's Voters take.
type VotersVersion struct {
	Ballot  uint64 `json:"ballot"`
	By      string `json:"by,omitempty"`
	Settled bool   `json:"settled,omitempty"`
}

// Version places v among the others.
func (v Voters) Version() VotersVersion {
	return VotersVersion{v.Ballot, v.By, v.Ballot > 0 && !v.Changing()}
}

// After reports whether v overrides other. By decides only between ballots
// that were taken without an election.
func (v VotersVersion) After(other VotersVersion) bool {
	if order := cmp.Or(cmp.Compare(v.Ballot, other.Ballot), cmp.Compare(v.By, other.By)); order != 0 {
		return order > 0
	}
	return v.Settled && !other.Settled
}

// Valid reports whether v, which may come from a peer, is within bounds.
func (v Voters) Valid() bool {
	malformed := func(voter Voter) bool { return !isName(voter.Identity) }
	return len(v.Set) <= MaxVoters && len(v.Previous) <= MaxVoters && (v.By == "" || isName(v.By)) &&
		!slices.ContainsFunc(v.Set, malformed) && !slices.ContainsFunc(v.Previous, malformed)
}

func isName(text string) bool {
	return text != "" && len(text) <= 64 && !strings.ContainsAny(text, ",/")
}

// String encodes what a grant names: BALLOT/BY/IDENTITIES/IDENTITIES.
func (v Voters) String() string {
	join := func(set []Voter) string {
		identities := make([]string, len(set))
		for i, voter := range set {
			identities[i] = voter.Identity
		}
		return strings.Join(identities, ",")
	}
	return strconv.FormatUint(v.Ballot, 10) + "/" + v.By + "/" + join(v.Set) + "/" + join(v.Previous)
}

// ParseVoters is the inverse of [Voters.String].
func ParseVoters(text string) (Voters, error) {
	split := func(list string) (set []Voter) {
		for _, identity := range List(list) {
			set = append(set, Voter{Identity: identity})
		}
		return set
	}
	if parts := strings.SplitN(text, "/", 4); len(parts) == 4 {
		ballot, err := strconv.ParseUint(parts[0], 10, 64)
		if v := (Voters{ballot, parts[1], split(parts[2]), split(parts[3])}); err == nil && v.Valid() && v.Recorded() {
			return v, nil
		}
	}
	return Voters{}, fmt.Errorf("voters %.100q are not BALLOT/BY/IDENTITIES/IDENTITIES", text)
}

// List splits a field that holds names with commas between them.
func List(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
}
