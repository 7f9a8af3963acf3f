package fleettest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Group is the name under which a fleet's sentinels know its nodes.
const Group = "mymaster"

// Options describe a fleet. The zero value is three Picket nodes that hold
// [SeedKeys] keys, and three Picket sentinels with a quorum of two.
type Options struct {
	NodeKind, SentinelKind   Kind
	NodeCount, SentinelCount int
	// DownAfter defaults to a second, and FailoverTimeout to ten.
	DownAfter, FailoverTimeout time.Duration
	// Password protects the nodes and the sentinels.
	Password string
	// Leased and Durable turn on supervised-by-sentinel and quorum durability.
	Leased, Durable bool
	// Isolated allows partitions. Hostnames implies it.
	Isolated, Hostnames, TLS bool
	// NodeConfig and SentinelConfig are further lines for each config file.
	NodeConfig, SentinelConfig []string
	// Prepare may change the processes before any of them starts.
	Prepare func(*Fleet)
}

// A Fleet is one group of nodes and the sentinels that watch it.
type Fleet struct {
	*Lab
	Options Options
	// Name is the group's name among the sentinels: [Group], unless it is a shard.
	Name string
	// Nodes are named A, B, C and so on. A starts as the primary.
	Nodes   []*Process
	A, B, C *Process
	// Sentinels are named s1, s2 and so on.
	Sentinels []*Process
}

// Start starts a fleet in a new lab and waits until it could fail over.
func Start(t T, o Options) *Fleet {
	t.Helper()
	return New(t, o).Start()
}

// New prepares a fleet in a new lab, and starts nothing.
func New(t T, o Options) *Fleet {
	t.Helper()
	return newLabFor(t, o).NewFleet(o)
}

// newLabFor returns a lab with the network that the options ask for.
func newLabFor(t T, o Options) *Lab {
	t.Helper()
	newLab := NewLab
	if o.Isolated || o.Hostnames {
		newLab = NewIsolatedLab
	}
	lab := newLab(t)
	if o.Hostnames {
		lab.UseHostnames()
	}
	if o.TLS {
		lab.UseTLS()
	}
	return lab
}

// NewFleet prepares a fleet in this lab, and starts nothing.
func (l *Lab) NewFleet(o Options) *Fleet {
	l.T.Helper()
	o.NodeCount, o.SentinelCount = cmp.Or(o.NodeCount, 3), cmp.Or(o.SentinelCount, 3)
	o.DownAfter, o.FailoverTimeout = cmp.Or(o.DownAfter, time.Second), cmp.Or(o.FailoverTimeout, 10*time.Second)
	f := &Fleet{Lab: l, Options: o, Name: Group}
	for range o.NodeCount {
		f.AddNode()
	}
	named := append(slices.Clone(f.Nodes), nil, nil)
	f.A, f.B, f.C = named[0], named[1], named[2]
	for range o.SentinelCount {
		f.AddSentinel(f.A)
	}
	if o.Prepare != nil {
		o.Prepare(f)
	}
	return f
}

// AddNode prepares one more node: the primary if it is the first, else a replica of the first.
func (f *Fleet) AddNode() *Process {
	f.T.Helper()
	node := f.NewNode(f.Options.NodeKind, string(rune('A'+len(f.Nodes))))
	if len(f.Nodes) > 0 {
		node.Configure("replicaof " + f.Nodes[0].HostPort())
	}
	if f.Options.Leased {
		node.Configure("supervised-by-sentinel yes")
	}
	f.protect(node, "masterauth")
	f.Nodes = append(f.Nodes, node.Configure(f.Options.NodeConfig...))
	return node
}

// AddSentinel prepares one more sentinel, whose monitor line names the node.
func (f *Fleet) AddSentinel(monitored *Process) *Process {
	f.T.Helper()
	s := f.NewSentinel(f.Options.SentinelKind, fmt.Sprint("s", len(f.Sentinels)+1), f.Monitor(Group, monitored)...)
	f.protect(s, "sentinel auth-pass "+Group)
	f.Sentinels = append(f.Sentinels, s.Configure(f.Options.SentinelConfig...))
	return s
}

// Monitor returns the config lines that watch a group with the fleet's settings.
func (f *Fleet) Monitor(group string, primary *Process) []string {
	o := f.Options
	lines := []string{
		fmt.Sprintf("sentinel monitor %s %s %d", group, primary.HostPort(), o.SentinelCount/2+1),
		fmt.Sprintf("sentinel down-after-milliseconds %s %d", group, o.DownAfter.Milliseconds()),
		fmt.Sprintf("sentinel failover-timeout %s %d", group, o.FailoverTimeout.Milliseconds()),
	}
	if o.Durable {
		lines = append(lines, fmt.Sprintf("sentinel durability %s quorum", group))
	}
	return lines
}

func (f *Fleet) protect(p *Process, outgoingDirective string) {
	if password := f.Options.Password; password != "" {
		p.Configure("requirepass "+password, outgoingDirective+" "+password)
		p.Login = []any{password}
	}
}

// Start starts the nodes and the sentinels, writes the seed keys, and waits until the fleet could fail over.
func (f *Fleet) Start() *Fleet {
	f.T.Helper()
	f.StartNodes()
	f.StartSentinels()
	f.AwaitReady()
	if f.Options.Leased {
		f.Seed()
	}
	return f
}

// StartNodes starts the nodes and waits for replication. It writes the seed
// keys, unless the primary needs a lease for that.
func (f *Fleet) StartNodes() {
	f.T.Helper()
	for _, node := range f.Nodes {
		node.Start()
	}
	f.AwaitReplication(f.A)
	if !f.Options.Leased {
		f.Seed()
	}
}

// StartSentinels starts the sentinels.
func (f *Fleet) StartSentinels() {
	f.T.Helper()
	for _, s := range f.Sentinels {
		s.Start()
	}
}

// AwaitReplication waits until every other node that is awake has caught up with the primary.
func (f *Fleet) AwaitReplication(primary *Process) {
	f.T.Helper()
	for _, node := range Except(Awake(f.Nodes), primary) {
		node.AwaitLevel(primary)
	}
}

// AwaitReady waits until every sentinel sees all replicas and peers that are awake as healthy.
func (f *Fleet) AwaitReady() {
	f.T.Helper()
	for _, s := range Awake(f.Sentinels) {
		s.AwaitDiscovery(f.Name, len(Awake(f.Nodes))-1, len(Awake(f.Sentinels))-1)
	}
	if f.Options.Durable {
		Eventually(f.T, "the whole group is under quorum durability", f.Durable)
	}
}

// AwaitDiscovery waits until the sentinel lists so many healthy replicas and peers for the group.
func (p *Process) AwaitDiscovery(group string, replicas, peers int) {
	p.lab.T.Helper()
	Eventually(p.lab.T, p.String()+" has discovered "+group, func() error {
		sick := func(r Fields) bool {
			return r["flags"] != "sentinel" && (r["flags"] != "slave" || r["master-link-status"] != "ok")
		}
		for list, want := range map[string]int{"REPLICAS": replicas, "SENTINELS": peers} {
			records := p.Records(list, group)
			if len(slices.DeleteFunc(slices.Clone(records), sick)) != want {
				return fmt.Errorf("want %d healthy %s, have %v", want, list, records)
			}
		}
		return nil
	})
}

// Primary returns the node that all sentinels that are awake name.
func (f *Fleet) Primary() (*Process, error) {
	var named []string
	for _, s := range Awake(f.Sentinels) {
		addr, err := s.PrimaryOf(f.Name)
		if err != nil {
			return nil, err
		}
		named = append(named, addr)
	}
	if len(slices.Compact(slices.Clone(named))) != 1 || f.At(named[0]) == nil {
		return nil, fmt.Errorf("the sentinels name %v", named)
	}
	return f.At(named[0]), nil
}

// Converged returns the primary if the sentinels agree on it, it knows itself
// to be one, and all other nodes follow it. Processes that are not awake do not count.
func (f *Fleet) Converged() (*Process, error) {
	primary, err := f.Primary()
	if err != nil {
		return nil, err
	}
	if !primary.Awake() {
		return nil, fmt.Errorf("the sentinels name %s, which is down", primary)
	}
	if err := primary.Info().Expect("role", "master"); err != nil {
		return nil, fmt.Errorf("the sentinels name %s, whose %w", primary, err)
	}
	for _, node := range Except(Awake(f.Nodes), primary) {
		err = errors.Join(err, node.Follows(primary))
	}
	return primary, err
}

// Converges waits until the fleet has converged, on one of the candidates if
// there are any, and returns the primary.
func (f *Fleet) Converges(candidates ...*Process) *Process {
	f.T.Helper()
	return f.awaitOneOf("the fleet converges", f.Converged, candidates)
}

// AwaitPrimary waits until the sentinels agree on one of the candidates, whatever the other nodes do.
func (f *Fleet) AwaitPrimary(candidates ...*Process) *Process {
	f.T.Helper()
	return f.awaitOneOf("the sentinels agree", f.Primary, candidates)
}

func (f *Fleet) awaitOneOf(what string, find func() (*Process, error), candidates []*Process) (primary *Process) {
	f.T.Helper()
	Eventually(f.T, what, func() (err error) {
		primary, err = find()
		if err == nil && len(candidates) > 0 && !slices.Contains(candidates, primary) {
			return fmt.Errorf("the primary is %s, want one of %v", primary, candidates)
		}
		return err
	})
	return primary
}

// LetOnlyLead puts the quorum out of reach of all sentinels but these. The
// others still give their opinions and their votes.
func (f *Fleet) LetOnlyLead(leaders ...*Process) {
	f.T.Helper()
	for _, s := range Awake(f.Sentinels) {
		quorum := len(f.Sentinels) + 1
		if slices.Contains(leaders, s) {
			quorum = len(f.Sentinels)/2 + 1
		}
		s.Must("SENTINEL", "SET", f.Name, "quorum", quorum)
	}
}

// Events returns the matching events of all sentinels.
func (f *Fleet) Events(channel string, parts ...string) (events Events) {
	for _, s := range f.Sentinels {
		events = append(events, s.Events().Matching(channel, parts...)...)
	}
	return events
}

// Awake returns the processes that are running and not frozen.
func Awake(processes []*Process) []*Process {
	return slices.DeleteFunc(slices.Clone(processes), func(p *Process) bool { return !p.Awake() })
}

// Except returns the processes without the ones given.
func Except(processes []*Process, without ...*Process) []*Process {
	return slices.DeleteFunc(slices.Clone(processes), func(p *Process) bool { return slices.Contains(without, p) })
}

// Hosts returns the host of each process.
func Hosts(processes ...*Process) []*Host {
	hosts := make([]*Host, len(processes))
	for i, p := range processes {
		hosts[i] = p.Host
	}
	return hosts
}

// Addrs returns the address of each process.
func Addrs(processes ...*Process) []string {
	addrs := make([]string, len(processes))
	for i, p := range processes {
		addrs[i] = p.Addr()
	}
	return addrs
}
