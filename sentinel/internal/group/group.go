package group

import (
	"cmp"
	"time"

	"github.com/picket-ha/picket/election"
	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/invariant"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// Group is one sentinel's knowledge of one group.
type Group struct {
	name, self    string
	shard         shard
	world         World
	settings      Settings
	monitorConfig monitor.Config

	now  time.Time
	out  Ready
	wake time.Time
	// resumeAt holds back action after a pause of this process.
	resumeAt time.Time

	topology     *failover.Topology
	nodes        []*node
	primary      *node
	aliases      map[string]*node
	configEpoch  uint64
	configLeader string
	configAt     time.Time
	// primaryUnseen is true until the configured primary is first seen as one.
	primaryUnseen  bool
	maintenance    wire.Maintenance
	peers          []*peer // sorted by id
	primarySuspect bool    // it has missed a PING
	forgotAt       time.Time

	fullSyncs fullSyncs
	demotions []*demotion
	downState
	sendSchedule
	lease
	recordState
	electorate
	resetState
	election *election.Election
	fleet    election.Fleet
	leadership
	// eventPrimary is the primary that events name. At the leader it lags until +switch-master.
	eventPrimary string
	problems     []problem
	counters     view.Counters
}

// Options are what a Group starts from.
type Options struct {
	Name, Self string
	// Shard is the id of the cluster's shard that the group is, if any.
	Shard    string
	World    World
	Settings Settings
	// Identity is a new random one, for a group that has stored none.
	Identity string
	// Durable is as last stored; for a new group it only names the primary.
	Durable Durable
}

// New returns a group. Give it a Tick next.
func New(now time.Time, o Options) *Group {
	d := o.Durable
	g := &Group{
		name: o.Name, self: o.Self, world: o.World, now: now, wake: now,
		shard:       shard{o.Shard, make(map[string]bool)},
		topology:    failover.NewTopology(failover.Config{}, d.Primary, failover.Lineage{}),
		aliases:     make(map[string]*node),
		configEpoch: d.ConfigEpoch, configLeader: d.Leader, configAt: now,
		primaryUnseen: d.ConfigEpoch == 0 && d.Lineage.ID == "",
		maintenance:   d.Maintenance, eventPrimary: d.Primary,
		fullSyncs:    fullSyncs{explaining: true},
		sendSchedule: sendSchedule{boot: now, helloGap: firstHelloGap},
		election: election.New(election.Config{
			Self: o.Self, Epoch: d.Epoch, Vote: election.Vote{Epoch: d.VoteEpoch, For: d.VoteFor},
		}),
	}
	g.configure(Configure{o.Settings})
	g.election.Settle(d.ConfigEpoch)
	g.primary = g.addNode(d.Primary)
	for _, addr := range d.Replicas {
		if g.node(addr) == nil {
			g.addNode(addr)
		}
	}
	for _, v := range d.Voters {
		if v.ID != g.self && g.peer(v.ID) == nil {
			g.addPeer(v, time.Time{})
		}
	}
	g.restoreMemory(d)
	g.restoreVoters(cmp.Or(d.Identity, o.Identity), d)
	g.bound, g.successor = d.Bound, d.Successor
	g.assumeLease()
	return g
}

// Step takes one input. It does no I/O.
func (g *Group) Step(now time.Time, in wire.Input) Ready {
	g.now, g.out = now, Ready{}
	vote, ballot, configEpoch := g.election.Vote(), g.ballots.Vote(), g.configEpoch
	g.excusePause()
	g.readFleet()
	if _, reply := in.(wire.ProbeResult); !reply {
		// Our own opinion comes first, so that events keep their order.
		g.sendDuePings()
		g.updateDownState()
	}
	g.handle(in)
	g.dropLeavers()

	// Waking at least once a period is what makes a pause measurable.
	g.wake = now.Add(g.monitorConfig.Period())
	g.sendDuePings()
	g.updateDownState()
	g.updatePeerHealth()
	g.settleSuccessor()
	g.settleRestart()
	g.runElectionAndFailover()
	g.updateVoters()
	g.finishReset()
	g.repairTopology()
	g.disconnectStrays()
	g.sendDuePings() // again: the steps above may want a fresh INFO
	g.updateProblems()
	g.saveAndCopyRecord()
	g.sendPeerState()
	g.out.Wake = g.wake
	g.checkInvariants(vote, ballot, configEpoch)
	return g.out
}

// checkInvariants ends a Step that began with these votes and this config epoch.
func (g *Group) checkInvariants(vote, ballot election.Vote, configEpoch uint64) {
	invariant.Check((g.election.Vote() == vote && g.ballots.Vote() == ballot) || g.out.Sync, "a vote is stored before anyone hears of it")
	invariant.Check(g.configEpoch == configEpoch || g.out.Sync, "a config is stored before anyone hears of it")
	invariant.Check((g.attempt == nil) == (g.phase == idle), "there is an attempt in every phase but idle")
	invariant.Check(g.request == nil || g.phase == idle, "a request is answered when its attempt starts")
	invariant.Check(g.primary.Node == g.topology.Primary(), "the group and its topology have the same primary")
}

// excusePause keeps a stall of this process from counting against the nodes.
func (g *Group) excusePause() {
	late, period := g.now.Sub(g.wake), g.monitorConfig.Period()
	if late <= period {
		return
	}
	g.resumeAt = g.now.Add(period)
	for _, n := range g.nodes {
		n.watch.Excuse(g.now, g.monitorConfig, late)
		n.stale = true
	}
	if late > g.fleet.Patience() {
		g.stopLeading("this sentinel was paused")
		g.incident(view.ProblemPaused, "", "this sentinel did not run for %s, and probes again before it acts",
			late.Round(time.Millisecond))
	}
}

// due reports whether at has come, and if not, asks to be woken then.
func (g *Group) due(at time.Time) bool {
	if !g.now.Before(at) {
		return true
	}
	g.wakeAt(at)
	return false
}

func (g *Group) wakeAt(at time.Time) {
	if !at.IsZero() && at.Before(g.wake) {
		g.wake = at
	}
}

// saveBeforeSending is for a change that must be on disk before the fleet hears of it.
func (g *Group) saveBeforeSending() {
	g.out.Save, g.out.Sync, g.stateChanged = true, true, true
}

// Nodes lists the addresses to keep links to.
func (g *Group) Nodes() []string {
	addrs := make([]string, len(g.nodes))
	for i, n := range g.nodes {
		addrs[i] = n.Addr
	}
	return addrs
}

// Primary is the agreed primary's address.
func (g *Group) Primary() string { return g.primary.Addr }

// StockNode is the address of a node that is not a Picket node, or empty.
func (g *Group) StockNode() string {
	for _, n := range g.nodes {
		if n.reported() && n.Report.Picket == nil && g.trusted(n) {
			return n.Addr
		}
	}
	return ""
}
