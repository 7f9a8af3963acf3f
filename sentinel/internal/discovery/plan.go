package discovery

import (
	"maps"
	"slices"
	"time"
)

const (
	// panelSize is how many nodes an ordinary round asks. With more than one, a
	// node that is cut off from the rest hides nothing.
	panelSize = 3
	// sweepSize bounds each of the lists that a round may ask besides.
	sweepSize = 32
	// tenure is how long a panel keeps its members, and so its connections.
	tenure = 10 * time.Second
	// askAgain separates two questions to a node that no group has.
	askAgain = time.Second
)

// Known holds the addresses of each supervised shard's nodes, by the shard's id.
type Known map[string][]string

// Round is whom to ask.
type Round struct {
	Nodes []string
	known Known
	// accused are the shards that the last answers lacked. All their nodes are asked.
	accused []string
	// sweep is true if it asks more than a panel.
	sweep bool
}

// Plan picks the nodes of the next round.
func (t *Tracker) Plan(now time.Time, known Known) Round {
	r := Round{known: known}
	ask := func(addrs ...string) {
		for _, addr := range addrs {
			if !slices.Contains(r.Nodes, addr) {
				r.Nodes = append(r.Nodes, addr)
			}
		}
	}
	if len(known) == 0 {
		ask(t.seed)
	}
	for _, id := range t.missing {
		if known[id] != nil && len(r.Nodes) < sweepSize {
			r.accused = append(r.accused, id)
			ask(known[id]...)
		}
	}
	width := panelSize - 1
	if r.sweep = len(r.accused) > 0 || t.informant == ""; r.sweep {
		width = sweepSize
	}
	ask(t.nextInTurn(now, known, width)...)
	if t.informant != "" {
		ask(t.informant)
	} else {
		ask(t.seed) // every node that we know of may have moved
	}
	asked := 0
	for _, addr := range slices.Sorted(maps.Keys(t.strangers)) {
		if asked < sweepSize && now.Sub(t.strangers[addr]) >= askAgain {
			t.strangers[addr], asked = now, asked+1
			ask(addr)
		}
	}
	return r
}

// nextInTurn takes nodes from as many shards as it can. It moves on to others
// when one of the last has failed, and from time to time.
func (t *Tracker) nextInTurn(now time.Time, known Known, width int) (panel []string) {
	var all []string
	ids := slices.Sorted(maps.Keys(known))
	for rank, more := 0, true; more; rank++ {
		more = false
		for _, id := range ids {
			if rank < len(known[id]) {
				all, more = append(all, known[id][rank]), true
			}
		}
	}
	if t.disappointed || now.Sub(t.seatedAt) >= tenure {
		t.turn, t.seatedAt = t.turn+len(t.panel), now
	}
	for i := range min(width, len(all)) {
		panel = append(panel, all[(t.turn+i)%len(all)])
	}
	t.panel = panel
	return panel
}
