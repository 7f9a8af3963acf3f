package protocol

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
)

// maxRecordBytes holds the most voters and nodes that a group can have.
const maxRecordBytes = 256 << 10

// Record is the copy of a group's record that its Picket nodes keep. From it a
// node learns whose data may overwrite its own, and a sentinel that has lost
// its files learns that it is a stranger.
type Record struct {
	Group   string `json:"group,omitempty"`
	Epoch   uint64 `json:"epoch"`
	Primary string `json:"primary"`
	Leader  string `json:"leader,omitempty"`
	Chain   Chain  `json:"chain,omitempty"`
	Voters  Voters `json:"voters,omitzero"`
	// Began is when the first history was taken on sight, in Unix milliseconds.
	Began int64 `json:"began,omitempty"`
	// Nodes are those that are in sync, or members of the quorum.
	Nodes []RecordedNode `json:"nodes,omitempty"`
}

// RecordedNode is a node that a recovery may have to wait for.
type RecordedNode struct {
	Addr string `json:"addr"`
	// Member is the node id under which it counts towards the quorum, if it does.
	Member string `json:"member,omitempty"`
}

// Names reports whether history is the one that the record has decided on.
func (r Record) Names(history string) bool { return history != "" && r.Chain.Current().ID == history }

// Outdates reports whether r knows of a decision that other does not.
func (r Record) Outdates(other Record) bool {
	laterHistory := r.Epoch == other.Epoch && r.Chain.Replaced(other.Chain.Current().ID)
	return r.Epoch > other.Epoch || laterHistory || r.Voters.Version().After(other.Voters.Version())
}

// String encodes the record as JSON in base64, which no parser of INFO takes apart.
func (r Record) String() string {
	data, _ := json.Marshal(r) // it holds nothing that JSON cannot
	return base64.RawURLEncoding.EncodeToString(data)
}

// ParseRecord is the inverse of [Record.String].
func ParseRecord(text string) (r Record, err error) {
	if len(text) > maxRecordBytes {
		return Record{}, fmt.Errorf("a record of %d bytes is above the limit of %d", len(text), maxRecordBytes)
	}
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	if err == nil && (r.Primary == "" || len(r.Chain) > MaxChain || !r.Voters.Valid()) {
		err = errors.New("it has no primary, or a chain or voters out of bounds")
	}
	if err != nil {
		return Record{}, fmt.Errorf("malformed record: %w", err)
	}
	return r, nil
}
