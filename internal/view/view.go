// Package view is what a sentinel shows of itself: snapshots of its groups,
// its events and problems, its history, and the operations that its API offers.
//
// A snapshot is never changed once published, so readers take no lock and
// cannot delay the event loop. The JSON names here are part of the product.
package view

import (
	"net"
	"slices"
	"strconv"
	"time"
)

// Group is one supervised primary with its replicas, as this sentinel sees it.
// Zero times mean "never" or "not now".
type Group struct {
	Name string `json:"name"`
	// Cluster and Shard are a cluster's name and a shard's id, if the group is that shard.
	Cluster string `json:"cluster,omitempty"`
	Shard   string `json:"shard,omitempty"`
	// Primary is the node that clients are sent to.
	Primary  Node   `json:"primary"`
	Replicas []Node `json:"replicas"`
	// Peers are the other voters.
	Peers []Peer `json:"peers"`

	Epoch       uint64 `json:"epoch"`
	ConfigEpoch uint64 `json:"config_epoch"`
	// ObjectivelyDownSince is set while a quorum calls the primary down.
	ObjectivelyDownSince time.Time `json:"objectively_down_since,omitzero"`
	// FailoverState is Redis's word for the step that this sentinel is at as
	// candidate or leader, or empty.
	FailoverState string `json:"failover_state,omitempty"`
	// Leader is the id of the sentinel that is failing the group over, if any.
	Leader      string `json:"leader,omitempty"`
	Maintenance bool   `json:"maintenance"`

	Settings Settings  `json:"settings"`
	Problems []Problem `json:"problems"`
	// History is oldest first.
	History  []Failover `json:"-"`
	Counters Counters   `json:"counters"`
}

// Nodes returns the primary, then the replicas.
func (g *Group) Nodes() []Node { return append([]Node{g.Primary}, g.Replicas...) }

// Voters counts the sentinels that this one knows for the group, itself included.
func (g *Group) Voters() int { return len(g.Peers) + 1 }

// Reachable counts the voters that this sentinel is connected to, itself included.
func (g *Group) Reachable() int {
	reachable := 1
	for i := range g.Peers {
		if g.Peers[i].Connected {
			reachable++
		}
	}
	return reachable
}

// Majority is more than half of the voters.
func (g *Group) Majority() int { return g.Voters()/2 + 1 }

// Needed is how many votes elect a leader.
func (g *Group) Needed() int { return max(g.Majority(), g.Settings.Quorum) }

// Promotable lists the replicas that could be promoted now.
func (g *Group) Promotable() []Node {
	return slices.DeleteFunc(slices.Clone(g.Replicas), func(n Node) bool { return n.Unfit != "" })
}

// Settings are the per-group options in force, without secrets.
type Settings struct {
	Quorum               int    `json:"quorum"`
	DownAfterMs          int64  `json:"down_after_ms"`
	RefusedDownAfterMs   int64  `json:"refused_down_after_ms"`
	RebootDownAfterMs    int64  `json:"reboot_down_after_ms"`
	FailoverTimeoutMs    int64  `json:"failover_timeout_ms"`
	ParallelSyncs        int    `json:"parallel_syncs"`
	RestartProtection    bool   `json:"restart_protection"`
	Durability           string `json:"durability"`
	NotificationScript   string `json:"notification_script,omitempty"`
	ClientReconfigScript string `json:"client_reconfig_script,omitempty"`
}

// Counters count since this process started.
type Counters struct {
	// Failovers counts the changes of primary that this sentinel saw.
	Failovers     uint64 `json:"failovers"`
	ElectionsWon  uint64 `json:"elections_won"`
	ElectionsLost uint64 `json:"elections_lost"`
	Aborted       uint64 `json:"aborted"`
	Repairs       uint64 `json:"repairs"`
	LeaseGrants   uint64 `json:"lease_grants"`
}

// Instance is what nodes and peers have in common.
type Instance struct {
	// Host is the form given to clients: a name only under announce-hostnames.
	Host  string `json:"host"`
	Port  int    `json:"port"`
	RunID string `json:"run_id"`
	// Flags is Redis's comma-separated list, in Redis's order.
	Flags     string `json:"flags"`
	Connected bool   `json:"connected"`
	// Error says why the last probe failed.
	Error           string `json:"error,omitempty"`
	PendingCommands int    `json:"-"`
	// PingSent is when the oldest unanswered PING left.
	PingSent    time.Time     `json:"-"`
	LastOKReply time.Time     `json:"last_ok_reply,omitzero"`
	LastReply   time.Time     `json:"-"`
	DownSince   time.Time     `json:"down_since,omitzero"`
	RoundTrip   time.Duration `json:"round_trip_ns"`
}

// Addr is "host:port".
func (in Instance) Addr() string { return net.JoinHostPort(in.Host, strconv.Itoa(in.Port)) }

// Down reports whether the sentinel calls it down.
func (in Instance) Down() bool { return !in.DownSince.IsZero() }

// Up reports whether it has ever answered, and is not called down.
func (in Instance) Up() bool { return !in.Down() && !in.LastOKReply.IsZero() }

// Node is a primary or a replica.
type Node struct {
	Instance
	// Info is the node's last reply to INFO, read at InfoAt.
	Info   string    `json:"-"`
	InfoAt time.Time `json:"info_at,omitzero"`
	// Role is "master" or "slave", as reported since RoleSince.
	Role      string    `json:"role"`
	RoleSince time.Time `json:"-"`

	// UpstreamHost and UpstreamPort are the node that a replica follows.
	UpstreamHost string `json:"upstream_host,omitempty"`
	UpstreamPort int    `json:"upstream_port,omitempty"`
	LinkUp       bool   `json:"link_up"`
	// LinkDownMs is 0 while the link is up, and -1000 if it has never been.
	LinkDownMs int64 `json:"link_down_ms"`
	Priority   int   `json:"priority"`
	Offset     int64 `json:"offset"`
	// LagBytes is how far a replica is behind, by the primary's last INFO.
	LagBytes  int64 `json:"lag_bytes"`
	Announced bool  `json:"announced"`
	// Unfit says why a replica could not be promoted now; empty if it could.
	Unfit string `json:"unfit,omitempty"`

	// Picket is true for a Picket node; the fields after it are for those only.
	Picket     bool  `json:"picket"`
	Supervised bool  `json:"supervised"`
	LeaseMs    int64 `json:"lease_ms"`
	// Members is the size of the node set under quorum durability, else 0.
	Members int `json:"members"`
}

// Upstream is the address that a replica follows, or empty.
func (n Node) Upstream() string {
	if n.UpstreamHost == "" {
		return ""
	}
	return Instance{Host: n.UpstreamHost, Port: n.UpstreamPort}.Addr()
}

// Peer is another sentinel of the group. Its RunID is its id.
type Peer struct {
	Instance
	Picket    bool      `json:"picket"`
	LastHello time.Time `json:"last_hello,omitzero"`
	// SaysDown is its opinion of the primary.
	SaysDown bool `json:"says_down"`
	// Primary and ConfigEpoch are what it last named.
	Primary     string `json:"primary,omitempty"`
	ConfigEpoch uint64 `json:"config_epoch"`
	// VotedFor is empty if no vote of it is known.
	VotedFor   string `json:"voted_for,omitempty"`
	VotedEpoch uint64 `json:"voted_epoch"`
}

// Report is the reply to SENTINEL REPORT.
type Report struct {
	ID       string     `json:"id"`
	Version  string     `json:"version"`
	Time     time.Time  `json:"time"`
	Groups   []*Group   `json:"groups"`
	Clusters []*Cluster `json:"clusters,omitempty"`
}
