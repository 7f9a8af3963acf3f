package failover_test

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/transcript"
)

// stage plays nodes that obey at once, and replicate whenever they are read.
type stage struct {
	revive   string // one that answers again then
	wipe     string // a node that restarts blank in the first wait
	now      time.Time
	topology *failover.Topology
	names    []string
	nodes    map[string]*fakeNode
	lineages int
}

type fakeNode struct {
	failover.Report
	down    bool
	stalled bool   // it receives nothing
	refuses string // an action
	loses   string // an action that it obeys without a reply
	ignores string // an action that never reaches it
}

var kinds = map[string]failover.Kind{
	"failover": failover.Unplanned, "switchover": failover.Planned, "forced": failover.Forced, "recovery": failover.Recovery,
}

func TestTranscripts(t *testing.T) {
	transcript.Run(t, func(t *testing.T) func(transcript.Command) []string {
		var s *stage
		memories := map[string]failover.Memory{} // they outlive a group, as a state file does
		return func(c transcript.Command) []string {
			switch c.Name {
			case "group":
				s = &stage{now: time.Unix(1000, 0), nodes: map[string]*fakeNode{}, topology: failover.NewTopology(failover.Config{
					DownAfter: time.Second, Timeout: 10 * time.Second, ParallelSyncs: c.Int("parallel", 1),
					RestartProtection: true, QuorumDurability: c.Has("quorum"), ConfirmRestarts: c.Has("confirm"),
				}, "A", failover.Lineage{})}
				s.now = s.now.Add(c.Duration("later", 0))
			case "node":
				s.set(c)
			case "wait":
				s.now = s.now.Add(c.Duration("for", 0))
			case "rank":
				return s.rank()
			case "restarted":
				v := s.topology.JudgeRestart(s.now)
				return []string{fmt.Sprintf("doubt=%v finding=%q", v.Doubt, v.Finding)}
			case "repairs":
				lines := []string{"repairs:"}
				for _, r := range s.topology.Repairs(s.now, 0) {
					lines = append(lines, fmt.Sprintf("  %s %s -> %s", r.Action, r.Node, r.Upstream))
					if c.Has("send") {
						s.topology.Repairing(s.now, r)
					}
				}
				return lines
			case "run":
				a := failover.Start(s.topology, failover.Plan{
					Kind: kinds[c.String("kind")], Epoch: 5, Target: c.String("to"), LeasesEnd: s.now.Add(c.Duration("lease", 0)),
				})
				if c.Has("must-fence") {
					a.RequireFence(strings.Split(c.String("must-fence"), ","))
				}
				s.wipe, s.revive = c.String("wipe"), c.String("revive")
				return s.run(a)
			case "remember":
				memories[c.String("as")] = s.topology.Memory()
			case "merge":
				for _, h := range memories[c.String("from")].Hints {
					s.topology.Add(h.Addr)
				}
				s.topology.Merge(uint64(c.Int("epoch", 0)), memories[c.String("from")])
			default:
				return s.consult(t, c)
			}
			return nil
		}
	})
}

// consult runs the commands about the record and its verdicts.
func (s *stage) consult(t *testing.T, c transcript.Command) (lines []string) {
	switch c.Name {
	case "serve": // time passes, and every node is read each second
		for end := s.now.Add(c.Duration("for", 0)); s.now.Before(end); {
			s.now = s.now.Add(time.Second)
			for _, name := range s.names {
				s.observe(name)
			}
		}
	case "adopt": // news of another sentinel's failover
		name := c.String("primary")
		decision := failover.Decision{Epoch: uint64(c.Int("epoch", 1)), Primary: name}
		if !c.Has("unnamed") {
			decision.Lineage = s.nodes[name].Lineage
		}
		s.topology.Adopt(s.now, decision)
	case "accept":
		s.topology.AcceptRestart()
	case "choose":
		winner, err := s.topology.Choose(kinds[c.String("kind")], c.String("to"))
		if err != nil {
			return []string{err.Error()}
		}
		return []string{"chooses " + winner}
	case "verdict":
		return []string{fmt.Sprintf("%+v", s.topology.JudgeRestart(s.now))}
	case "precautions":
		lines = []string{"precautions:"}
		for _, o := range s.topology.Precautions() {
			lines = append(lines, fmt.Sprintf("  %s %s -> %s", o.Action, o.Node, o.Upstream))
		}
	case "intent":
		n := s.topology.Node(c.String("of"))
		return []string{fmt.Sprintf("%s deliberate=%t detached=%t", n.Addr, n.Deliberate(), s.topology.Detached(n))}
	case "memory":
		m := s.topology.Memory()
		line := fmt.Sprint("chain ", protocol.Chain(m.Chain))
		for _, h := range m.Hints {
			line += fmt.Sprintf("; %s in-sync=%t held=%d", h.Addr, h.InSync, h.Held)
		}
		return []string{line}
	default:
		t.Fatalf("unknown command %s", c.Name)
	}
	return lines
}

func (s *stage) set(c transcript.Command) {
	name := c.String("name")
	n := s.nodes[name]
	if n == nil {
		n = &fakeNode{Report: failover.Report{RunID: "run-" + name, Priority: 100, Keys: 10, Offset: 100}}
		n.Lineage.ID, n.Primary = "L", name == "A"
		if !n.Primary {
			n.Upstream, n.LinkUp = "A", true
		}
		s.nodes[name], s.names = n, append(s.names, name)
	}
	n.Priority, n.Offset, n.Keys = c.Int("priority", n.Priority), int64(c.Int("offset", int(n.Offset))), int64(c.Int("keys", int(n.Keys)))
	n.down, n.stalled, n.refuses = c.Has("down"), c.Has("stalled"), c.String("refuses")
	if c.Has("follows") {
		n.Upstream = c.String("follows")
		n.Primary = n.Upstream == ""
	}
	n.LinkUp = !n.Primary && !c.Has("unlinked")
	if !n.LinkUp {
		n.LinkDownFor = c.Duration("unlinked", 0)
	}
	if c.Has("lineage") {
		n.Lineage = failover.Lineage{ID: c.String("lineage"), Parent: c.String("parent"), Fork: int64(c.Int("fork", 0))}
	}
	if c.Has("lists") {
		n.Replicas = []string{c.String("lists")}
	}
	n.Loading, n.loses, n.ignores = c.Has("loading"), c.String("loses"), c.String("ignores")
	if c.Has("restarted") {
		n.RunID += "'"
	}
	n.NoPosition, n.StartedEmpty = c.Has("no-position"), c.Has("started-empty")
	if c.Has("members") || c.Has("leased") {
		n.Picket = &failover.Supervision{
			NodeID: cmp.Or(c.String("id"), name), Intact: !c.Has("lost-data"), DataEpoch: uint64(c.Int("epoch", 1)),
			Members: protocol.List(c.String("members")), PreviousMembers: protocol.List(c.String("previous")),
			Leased: c.Has("leased"), Promise: c.Duration("promise", 0), Fenced: c.Has("fenced"), Author: c.Has("author"),
			Protocol: c.Int("protocol", 0),
		}
	}
	s.now = s.now.Add(time.Millisecond)
	s.observe(name)
}

func (s *stage) observe(name string) {
	n, known := s.nodes[name], s.topology.Add(name)
	if n.down {
		known.Health = failover.Down
		return
	}
	known.Health, n.Spelled = failover.Healthy, n.Upstream
	s.topology.Observe(s.now, known, n.Report)
}

func (s *stage) rank() (lines []string) {
	for _, c := range s.topology.Rank() {
		lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s priority=%d offset=%d %s", c.Addr, c.Priority, c.Offset, c.Unfit)))
	}
	return lines
}

func (s *stage) obey(o failover.Order) error {
	n := s.nodes[o.Node]
	switch {
	case n.down:
		return errors.New("no reply")
	case n.refuses == o.Action.String():
		return failover.ErrDenied
	}
	if n.Picket != nil && o.Action != failover.Inspect && o.Action != failover.Pause {
		p := *n.Picket
		p.Epoch, p.Fenced = o.Epoch, o.Action == failover.Fence || o.Action == failover.Hold
		n.Picket = &p
	}
	switch {
	case o.Action == failover.Fence && n.Picket != nil:
		n.LinkUp = false
	case o.Upstream != "":
		n.Primary, n.Upstream, n.LinkUp = false, o.Upstream, false
	case !n.Primary && (o.Action == failover.Promote || o.Action == failover.Seize || o.Action == failover.Hold):
		s.lineages++
		n.Primary, n.Upstream, n.LinkUp = true, "", false
		n.Lineage = failover.Lineage{ID: fmt.Sprint("L", s.lineages), Parent: n.Lineage.ID, Fork: n.Offset}
	case o.Action == failover.Inspect:
		if up := s.nodes[n.Upstream]; up != nil && up != n && !up.down && !n.stalled && (up.Primary || up.LinkUp) {
			n.LinkUp, n.Lineage, n.Offset = true, up.Lineage, up.Offset
		}
	}
	return nil
}

func (s *stage) run(a *failover.Attempt) (lines []string) {
	began := s.now
	for range 10_000 {
		ready := a.Step(s.now)
		for _, step := range ready.Steps {
			lines = append(lines, strings.TrimSpace(fmt.Sprintf("%s %s: %s", s.now.Sub(began).Round(100*time.Millisecond), step.Name, step.Detail)))
		}
		if ready.Warning != "" {
			lines = append(lines, "  warning: "+ready.Warning)
		}
		for _, o := range ready.Orders {
			if o.Action != failover.Inspect {
				lines = append(lines, strings.TrimRight(fmt.Sprintf("  %s %s %s", o.Action, o.Node, o.Upstream), " "))
			}
			if len(o.Members) > 0 {
				lines = append(lines, "  new members: "+strings.Join(o.Members, ","))
			}
			if s.nodes[o.Node].ignores == o.Action.String() {
				continue
			}
			err := s.obey(o)
			if s.nodes[o.Node].loses == o.Action.String() {
				continue
			}
			s.observe(o.Node)
			a.Done(o, err)
		}
		if ready.Unclean != "" {
			lines = append(lines, "  unclean: "+ready.Unclean)
		}
		if winner := ready.Promoted; winner != "" {
			lines = append(lines, fmt.Sprintf("  announce %s at offset %d", winner, s.nodes[winner].Offset))
			s.topology.SetPrimary(s.now, winner, s.nodes[winner].Lineage)
		}
		if ready.Over {
			return append(lines, fmt.Sprint("over: ", ready.Err))
		}
		if len(ready.Orders) == 0 && ready.Wake.After(s.now) {
			s.now = ready.Wake
			if n := s.nodes[s.wipe]; n != nil {
				n.RunID, n.Lineage, n.Offset, n.Keys = n.RunID+"'", failover.Lineage{ID: "blank"}, 0, 0
				s.observe(s.wipe)
				s.wipe = ""
			}
			if n := s.nodes[s.revive]; n != nil {
				n.down = false
				s.observe(s.revive)
			}
		}
	}
	return append(lines, "never ended")
}
