package group

import (
	"strings"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/view"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// Snapshot is the group as of the last Step. The caller adds the history and
// the settings that the group has no use for.
func (g *Group) Snapshot() *view.Group {
	s := &g.settings
	v := &view.Group{
		Name: g.name, Epoch: g.election.Epoch(), ConfigEpoch: g.configEpoch,
		ObjectivelyDownSince: g.odownSince, FailoverState: g.failoverState, Leader: g.election.Following(g.now),
		Maintenance: g.maintenance.On, Counters: g.counters,
		Replicas: make([]view.Node, 0, len(g.nodes)-1), Peers: make([]view.Peer, 0, len(g.peers)),
		Problems: make([]view.Problem, 0, len(g.problems)),
		Settings: view.Settings{
			Quorum: s.Quorum, DownAfterMs: s.DownAfter.Milliseconds(), RefusedDownAfterMs: s.RefusedDownAfter.Milliseconds(),
			RebootDownAfterMs: s.RebootDownAfter.Milliseconds(), FailoverTimeoutMs: s.FailoverTimeout.Milliseconds(),
			ParallelSyncs: s.ParallelSyncs, RestartProtection: s.RestartProtection, Durability: "async",
		},
	}
	if s.QuorumDurability {
		v.Settings.Durability = "quorum"
	}
	v.Primary = g.showNode(g.primary)
	ranking := g.topology.Rank()
	for _, n := range g.nodes {
		if n == g.primary {
			continue
		}
		replica := g.showNode(n)
		for _, c := range ranking {
			if c.Addr == n.Addr {
				replica.Priority, replica.Unfit = c.Priority, c.Unfit
			}
		}
		v.Replicas = append(v.Replicas, replica)
	}
	for _, p := range g.peers {
		v.Peers = append(v.Peers, g.showPeer(p))
	}
	for _, p := range g.problems {
		v.Problems = append(v.Problems, p.Problem)
	}
	return v
}

func (g *Group) showNode(n *node) view.Node {
	r, primary := &n.Report, n == g.primary
	connected := n.Health > failover.Flaky
	v := view.Node{
		Instance: view.Instance{
			RunID: r.RunID, Connected: connected, Error: n.fault.Text, PendingCommands: n.ordered,
			PingSent: n.watch.SilentSince(), LastOKReply: n.lastOK, LastReply: n.lastReply,
			DownSince: n.downSince, RoundTrip: n.roundTrip,
		},
		Info: n.info.Text, InfoAt: n.ReportedAt, RoleSince: n.roleSince,
		Role:   roleWord(r.Primary || (primary && !n.reported())),
		LinkUp: r.LinkUp, Offset: r.Offset, Announced: n.info.Announced,
	}
	v.Host, v.Port = wire.SplitAddr(g.announced(n.Addr))
	v.Flags = flags(
		flag{"s_down", !n.downSince.IsZero()}, flag{"o_down", primary && g.objectivelyDown()},
		flag{roleWord(primary), true}, flag{"disconnected", !connected},
		flag{"failover_in_progress", primary && g.failoverState != ""}, flag{n.stage, !primary && n.stage != ""},
		flag{"force_failover", primary && g.phase != idle && len(g.record.Votes) == 0},
	)
	if r.Spelled != "" {
		v.UpstreamHost, v.UpstreamPort = wire.SplitAddr(r.Spelled)
		if !r.LinkUp {
			v.LinkDownMs = max(r.LinkDownFor, -time.Second).Milliseconds()
		}
	}
	if !primary {
		v.LagBytes = max(g.primary.Report.Offset-max(r.Offset, g.primary.info.Acked[n.Addr]), 0)
	}
	if p := r.Picket; p != nil {
		v.Picket, v.Supervised, v.Members, v.LeaseMs = true, p.Leased, len(p.Members), n.info.LeaseMs
	}
	return v
}

func (g *Group) showPeer(p *peer) view.Peer {
	v := view.Peer{
		Instance: view.Instance{
			RunID: p.ID, Connected: p.reachable, Error: p.link.Fault.Text, PingSent: p.link.SilentSince,
			LastOKReply: p.link.LastOK, LastReply: p.link.LastOK, DownSince: p.downSince, RoundTrip: p.link.RoundTrip,
		},
		Picket: !p.link.Stock && p.link.ID != "", LastHello: later(p.helloAt, p.receivedAt),
		SaysDown: g.opinions.SaysDown(g.now, p.ID), ConfigEpoch: p.state.ConfigEpoch,
		VotedFor: p.state.VoteFor, VotedEpoch: p.state.VoteEpoch,
	}
	if p.state.Primary != "" {
		v.Primary = g.announced(p.state.Primary)
	}
	v.Host, v.Port = wire.SplitAddr(g.announced(p.Addr))
	v.Flags = flags(
		flag{"s_down", !p.downSince.IsZero()}, flag{"sentinel", true},
		flag{"disconnected", !p.reachable}, flag{"master_down", v.SaysDown},
	)
	return v
}

type flag struct {
	name string
	set  bool
}

func flags(all ...flag) string {
	names := make([]string, 0, 8)
	for _, f := range all {
		if f.set {
			names = append(names, f.name)
		}
	}
	return strings.Join(names, ",")
}
