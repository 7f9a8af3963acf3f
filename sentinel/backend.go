package sentinel

import (
	"net"
	"slices"

	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/config"
	"github.com/picket-ha/picket/sentinel/internal/group"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// backend is the sentinel as its API sees it. This file has what reads and what
// peers send; operate.go has what operators change.
type backend struct{ *Sentinel }

var _ view.Backend = backend{}

func (b backend) ID() string { return b.id }

func (b backend) Groups() []*view.Group {
	sorted := b.directory.Load().sorted
	groups := make([]*view.Group, 0, len(sorted))
	for _, w := range sorted {
		if g := w.snapshot.Load(); g != nil {
			groups = append(groups, g)
		}
	}
	return groups
}

func (b backend) Group(name string) *view.Group {
	if w := b.directory.Load().byName[name]; w != nil {
		return w.snapshot.Load()
	}
	return nil
}

func (b backend) Clusters() []*view.Cluster {
	var clusters []*view.Cluster
	for _, c := range b.directory.Load().clusters {
		clusters = append(clusters, c.snapshot.Load())
	}
	return clusters
}

func (b backend) ConfigGet() []view.Option {
	c := b.config.Load()
	var options []view.Option
	for _, name := range config.GlobalOptions() {
		options = append(options, view.Option{Name: name, Value: c.GetGlobal(name)})
	}
	return options
}

func (b backend) Status() view.Status {
	status := view.Status{
		Started: b.started, ConfigFile: b.config.Load().File, GossipMembers: b.gossip.Members(), Scripts: b.scripts.Pending(),
	}
	for bit, point := range view.CrashPoints {
		if points := b.crashPoints.Load(); points != nil && slices.Contains(*points, point) {
			status.SimulateFlags |= 1 << bit
		}
	}
	return status
}

func (b backend) IsDown(host string, port int, epoch uint64, candidate string) (view.Verdict, error) {
	asked := group.DownQueryReceived{Primary: wire.JoinAddr(host, port), Epoch: epoch, Candidate: candidate}
	if candidate == "*" {
		asked.Candidate = ""
	}
	answer := b.loop.ask(
		func() (*watched, error) { return b.loop.supervising(asked.Primary), nil },
		func(ticket uint64) wire.Input { asked.Ticket = ticket; return asked })
	if answer.Verdict.Leader == "" {
		answer.Verdict.Leader = "*"
	}
	return answer.Verdict, answer.Err
}

func (l *loop) supervising(primary string) *watched {
	if w := l.primaries[primary]; w != nil {
		return w
	}
	for _, w := range l.s.directory.Load().sorted {
		if w.group.Supervises(primary) {
			return w
		}
	}
	return nil
}

func (b backend) Hello(payload string) {
	if hello, err := wire.ParseHello(payload); err == nil {
		b.loop.post(hello.Group, wire.HelloReceived{Hello: hello})
	}
}

func (b backend) Gossip(args [][]byte) (string, error) { return b.id, b.gossip.Handle(args) }

func (b backend) GossipStream(conn net.Conn) { b.gossip.Stream(conn) }
