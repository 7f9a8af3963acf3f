package discovery

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

const idLength = 40

// Answer is what came of asking a node: a report, or why there is none.
type Answer struct {
	Node   string
	Report *Report
	Fault  string
	// Unfit marks a fault that says that the node is no Picket cluster node.
	Unfit bool
}

func (a Answer) reported() bool { return a.Report != nil }

// Report is a node's description of its cluster, checked.
type Report struct {
	slots.Report
	// Home is the id of the node's own shard.
	Home string
	// reach counts the nodes that it is in touch with.
	reach int
}

// ParseReport reads the reply to PICKET SHARDS of the node at addr.
func ParseReport(addr, text string) (*Report, error) {
	r := &Report{}
	if err := json.Unmarshal([]byte(text), &r.Report); err != nil {
		return nil, errors.New("it is not a report of shards")
	}
	r.Shards = slices.DeleteFunc(r.Shards, func(s slots.Shard) bool { return len(s.Nodes)+len(s.Slots) == 0 })
	slices.SortFunc(r.Shards, func(a, b slots.Shard) int { return strings.Compare(a.ID, b.ID) })
	for i, shard := range r.Shards {
		if err := checkShard(shard); err != nil {
			return nil, err
		}
		if i > 0 && r.Shards[i-1].ID == shard.ID {
			return nil, fmt.Errorf("it lists the shard %s twice", shard.ID)
		}
		for j := range shard.Nodes {
			r.recordNode(shard.ID, &shard.Nodes[j], addr)
		}
	}
	for _, c := range r.Conflicts {
		if !isID(c.Winner) || !isID(c.Loser) || slices.ContainsFunc(c.Slots, badRange) {
			return nil, errors.New("it has a malformed conflict")
		}
	}
	if r.Home == "" {
		return nil, errors.New("the node is not in any of its shards")
	}
	return r, nil
}

func (r *Report) recordNode(shard string, n *slots.Node, asked string) {
	if n.Reachable {
		r.reach++
	}
	if n.ID != r.Self {
		return
	}
	if r.Home = shard; !wire.ValidAddr(addrOf(*n)) { // it learns its own address from the first node that it meets
		n.Host, n.Port = wire.SplitAddr(asked)
	}
}

func checkShard(s slots.Shard) error {
	badMove := func(m slots.Move) bool { return !isID(m.Shard) || badRange(slots.Range{First: m.Slot, Last: m.Slot}) }
	switch {
	case !isID(s.ID):
		return errors.New("a shard's id is not 40 hex digits")
	case slices.ContainsFunc(s.Slots, badRange), slices.ContainsFunc(s.Moves, badMove):
		return fmt.Errorf("the shard %s has a malformed slot or migration", s.ID)
	}
	return nil
}

func isID(s string) bool { return len(s) == idLength && strings.Trim(s, "0123456789abcdef") == "" }

func badRange(r slots.Range) bool { return r.First < 0 || r.First > r.Last || r.Last >= slots.Count }

func addrOf(n slots.Node) string { return wire.JoinAddr(n.Host, n.Port) }

func (r *Report) lists(shard string) bool {
	_, found := slices.BinarySearchFunc(r.Shards, shard, func(s slots.Shard, id string) int { return strings.Compare(s.ID, id) })
	return found
}

// blank reports whether the node knows no other shard and has no slots, like
// one that is new or was reset.
func (r *Report) blank() bool { return len(r.Shards) == 1 && len(r.Shards[0].Slots) == 0 }

// members lists a shard's addresses, with the likeliest primary first.
func members(s slots.Shard) (addrs []string) {
	for _, n := range s.Nodes {
		switch addr := addrOf(n); {
		case !wire.ValidAddr(addr) || slices.Contains(addrs, addr):
		case n.Primary:
			addrs = slices.Insert(addrs, 0, addr)
		default:
			addrs = append(addrs, addr)
		}
	}
	return addrs
}
