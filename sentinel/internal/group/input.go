package group

import "github.com/picket-ha/picket/sentinel/internal/wire"

// handle passes an input to the code for its kind. A Tick needs none.
func (g *Group) handle(in wire.Input) {
	switch in := in.(type) {
	case wire.ProbeResult:
		g.handleProbeResult(in)
	case wire.Reprobe:
		g.handleReprobe(in)
	case wire.OrderResult:
		g.handleOrderResult(in)
	case wire.PeerStateReceived:
		g.handlePeerState(in)
	case wire.HelloReceived:
		g.handleHello(in)
	case wire.DownReply:
		g.handleDownReply(in)
	case DownQueryReceived:
		g.handleDownQuery(in)
	case Switch:
		g.handleSwitch(in)
	case Reset:
		g.reset()
	case Configure:
		g.configure(in)
	case Maintain:
		g.setMaintenance(in)
	case Introduce:
		g.introduce(in)
	}
}

func (Tick) IsInput()              {}
func (DownQueryReceived) IsInput() {}
func (Switch) IsInput()            {}
func (Reset) IsInput()             {}
func (Configure) IsInput()         {}
func (Maintain) IsInput()          {}
func (Introduce) IsInput()         {}

// Tick says that time has passed, or that the World has changed.
type Tick struct{}

// DownQueryReceived is IS-MASTER-DOWN-BY-ADDR. Candidate is empty if no vote is wanted.
type DownQueryReceived struct {
	Ticket    uint64
	Primary   string
	Epoch     uint64
	Candidate string
}

// Switch is SENTINEL FAILOVER.
type Switch struct {
	Ticket uint64
	Target string
	Force  bool
}

// Reset forgets the nodes and voters that do not answer.
type Reset struct{}

// Configure replaces the settings.
type Configure struct{ Settings Settings }

// Maintain turns maintenance on or off for the whole fleet.
type Maintain struct{ On bool }

// Introduce names a node that has said that it is in the shard. It finds those
// that the primary does not list, as when that is down.
type Introduce struct{ Node string }

// World is what a sentinel knows apart from any one group. Its answers are
// inputs like any other: when one changes, the group is due a Tick.
type World interface {
	// Peer describes the link to the sentinel at addr.
	Peer(addr string) wire.PeerLink
	// Resolve gives a host name's last known IP, if any, and the error of the
	// latest lookup. It does not wait.
	Resolve(host string) (ip string, err error)
	// Claimed reports whether addr is the primary of a group other than this one.
	Claimed(group, addr string) bool
	// Broken says why the state cannot be stored; empty if it can.
	Broken() string
	// Load is the sum of every [Group.Load]. A change in it needs no Tick.
	Load() Load
}
