package sim

import (
	"fmt"

	"github.com/picket-ha/picket/internal/protocol"
)

func (w *world) trace(format string, args ...any) {
	if w.Trace != nil {
		fmt.Fprintf(w.Trace, "%9.4f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...))
	}
}

// traceFinalState ends the story of a failed run with what everyone holds and believes.
func (w *world) traceFinalState() {
	for _, n := range w.nodes {
		line := fmt.Sprintf("%s follows %v, linked %t, priority %d", n, n.upstream, n.linked(), n.priority)
		if n.refusal != nil {
			line += fmt.Sprintf("; refused: %v", n.refusal)
		}
		if s := n.disk.state; n.rules != nil {
			line += fmt.Sprintf("; id %.6s, epoch %d, fenced %t, intact %t, members %.6q after %.6q of epoch %d",
				s.NodeID, s.Epoch, s.Fenced, n.rules.Intact(), s.Entry.Members, s.Entry.Previous, s.Entry.Epoch)
		}
		if record, err := protocol.ParseRecord(n.disk.state.Record); err == nil {
			line += fmt.Sprintf("; its record names %.6s in epoch %d, at ballot %d", record.Chain.Current().ID, record.Epoch, record.Voters.Ballot)
		}
		w.trace("end: %s", line)
	}
	for _, s := range w.sentinels {
		d := s.stored
		w.trace("end: %s is %s, and names %s in epoch %d of %d, with %d peers and the voters %v", s.id, d.Identity, d.Primary, d.ConfigEpoch, d.Epoch, len(d.Voters), d.Electorate)
		line := fmt.Sprintf("%.8s", protocol.Chain(d.Memory.Chain).Current().ID)
		for _, h := range d.Memory.Hints {
			line += fmt.Sprintf("; %s in sync %t, held %d, id %.6s, member %.6s", h.Addr, h.InSync, h.Held, h.NodeID, h.Member)
		}
		w.trace("end: %s remembers %s", s.id, line)
		if s.group == nil {
			continue
		}
		for _, p := range s.group.Snapshot().Problems {
			if !p.Past {
				w.trace("end: %s reports %s", s.id, p.Text)
			}
		}
	}
}
