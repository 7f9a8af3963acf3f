package view

import (
	"net"
	"time"
)

// Error is a refusal in the exact words of its RESP reply, code included.
// The API prefixes any other error with ERR.
type Error string

func (e Error) Error() string { return string(e) }

// Refusals that clients match on.
const (
	ErrNoSuchGroup Error = "ERR No such master with that name"
	ErrInProgress  Error = "INPROG Failover already in progress"
	ErrNoReplica   Error = "NOGOODSLAVE No suitable replica to promote"
)

// Backend is the sentinel as its API sees it. Every method is safe for
// concurrent use; those that read never wait for the event loop.
type Backend interface {
	ID() string
	// Groups is sorted by name.
	Groups() []*Group
	// Group is nil for an unknown name.
	Group(name string) *Group
	// Clusters is sorted by name. No cluster has the name of a group.
	Clusters() []*Cluster

	// Monitor checks the host and the name; the caller has checked the numbers.
	Monitor(name, host string, port, quorum int) error
	// MonitorCluster is Monitor for a cluster, given any of its nodes.
	MonitorCluster(name, host string, port, quorum int) error
	// Remove and Set take the name of a group or of a cluster.
	Remove(name string) error
	// Reset resets the groups whose names match, and counts them.
	Reset(match func(name string) bool) (int, error)
	// Set takes the arguments of SENTINEL SET after the name.
	Set(name string, args []string) error
	// Failover returns once the request is accepted or refused. to is
	// host:port, or empty for the best replica.
	Failover(name, to string, force bool) error
	// IsDown answers IS-MASTER-DOWN-BY-ADDR; candidate is "*" to ask no vote.
	IsDown(host string, port int, epoch uint64, candidate string) (Verdict, error)
	// Hello takes a message published on the hello channel.
	Hello(payload string)

	// ConfigGet gives every option of SENTINEL CONFIG GET, in order.
	ConfigGet() []Option
	// ConfigSet applies all the options of SENTINEL CONFIG SET, or none.
	ConfigSet(options []Option) error
	FlushConfig() error
	// Debug gives the parameters of SENTINEL DEBUG, in order, in lower case.
	Debug() []Option
	// SetDebug takes a name that Debug lists, and a positive value.
	SetDebug(name string, value time.Duration)
	// SimulateFailure replaces the set of CrashPoints at which to exit.
	SimulateFailure(points []string)
	Status() Status
	Shutdown()

	// Gossip answers SENTINEL GOSSIP KIND FROM PAYLOAD with a bulk string. The
	// arguments, which start at KIND, are only valid during the call.
	Gossip(args [][]byte) (string, error)
	// GossipStream takes over the connection after SENTINEL GOSSIP STREAM has
	// been answered with +OK, and closes it in the end.
	GossipStream(conn net.Conn)
}

// CrashPoints are the modes of SENTINEL SIMULATE-FAILURE. The first two are
// Redis's; mode i is bit i of INFO's sentinel_simulate_failure_flags.
var CrashPoints = []string{
	"crash-after-election", "crash-after-promotion",
	"crash-after-fence", "crash-after-pause", "crash-after-demotion",
}

// Verdict is the answer to IS-MASTER-DOWN-BY-ADDR. Leader is "*" for no vote.
type Verdict struct {
	Down   bool
	Leader string
	Epoch  uint64
}

// Option is a name with its value.
type Option struct{ Name, Value string }

// Status is what INFO and PENDING-SCRIPTS say of the process.
type Status struct {
	Started       time.Time
	ConfigFile    string
	SimulateFlags int
	GossipMembers int
	Scripts       []Script
}

// Script is a script that runs or waits to.
type Script struct {
	Argv    []string
	Running bool
	PID     int
	// Time is how long it has run, or how long until it will.
	Time time.Duration
	Runs int
}
