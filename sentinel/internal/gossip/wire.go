package gossip

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// The kinds of SENTINEL GOSSIP KIND SENDER PAYLOAD.
const (
	// KindHello has no payload. Only a Picket answers it without an error.
	KindHello = "HELLO"
	// KindStates carries a Batch straight to its receiver.
	KindStates = "NOTES"
	// KindPacket carries one of memberlist's packets.
	KindPacket = "PACKET"
)

// maxBatchBytes bounds what is decoded at once.
const maxBatchBytes = 8 << 20

// Sender is a sentinel's id and the address at which it can be reached.
type Sender struct {
	ID   string `json:"id"`
	Addr string `json:"addr"`
}

func (s Sender) String() string { return s.ID + "@" + s.Addr }

var errBadSender = errors.New("the sender must be ID@HOST:PORT")

// ParseSender reads what Sender.String wrote.
func ParseSender(text string) (Sender, error) {
	id, addr, _ := strings.Cut(text, "@")
	if id == "" || len(id) > 64 || strings.Contains(id, "/") || !wire.ValidAddr(addr) {
		return Sender{}, errBadSender
	}
	return Sender{id, addr}, nil
}

// Batch is what sentinels send each other, directly or by gossip. It never
// holds a secret. Fields that a release does not know are ignored.
type Batch struct {
	// Addr is that of the states' author, when the batch does not come straight from it.
	Addr    string           `json:"addr,omitempty"`
	States  []wire.PeerState `json:"notes,omitempty"`
	History []view.Failover  `json:"history,omitempty"`
}

// Encode gives the batch's wire form.
func (p Batch) Encode() []byte {
	data, _ := json.Marshal(p) // it holds nothing that JSON cannot
	return data
}

// Decode reads a batch.
func Decode(data []byte) (p Batch, err error) {
	if len(data) > maxBatchBytes {
		return p, fmt.Errorf("a gossip message of %d bytes is above the limit of %d", len(data), maxBatchBytes)
	}
	if err := json.Unmarshal(data, &p); err != nil {
		return Batch{}, fmt.Errorf("malformed gossip message: %w", err)
	}
	return p, nil
}
