// Package group is everything that one sentinel decides about one group. It
// joins monitor, election and failover, and like them does no I/O: the event
// loop and the simulator both drive it.
//
// The caller passes each [wire.Input] to [Group.Step], and a [Tick] at the wake
// time. With the [Ready] that comes back, it:
//
//  1. starts the probes at once, but with no Lease.Length while a Sync is under way;
//  2. if Sync is set, stores [Group.Durable] and waits until it is on disk;
//  3. only then, and in the order of the steps, carries out the [Outward] part.
//
// Every probe and order must be answered by exactly one input, in order per
// node. Peer states may be lost, repeated or reordered.
//
// Start at [Group.Step], in group.go. A failover goes through these files:
//
//   - ping.go probes the nodes, and reports.go takes in their INFO.
//   - down.go calls the primary subjectively, then objectively, down.
//   - election.go decides to campaign, and acts on votes. durable.go is where a
//     vote is stored.
//   - failover.go runs the leader's attempt, in the phases of phase.go, and
//     history.go records it. The replica is chosen by package failover, in its choose.go.
//   - config.go adopts the new primary, at the leader and at every other sentinel.
//   - repair.go brings back the nodes that missed it, once confirm.go finds a majority.
//
// send.go and peerstate.go exchange state with Picket sentinels; hello.go and
// downquery.go do so in Redis Sentinel's way. peers.go keeps the sentinels, and
// nodes.go the nodes. voters.go and amend.go record which sentinels count, and
// memory.go what the nodes have held. lease.go and bound.go grant leases,
// request.go and reset.go serve SENTINEL FAILOVER and RESET, and load.go
// slows a group down when many are in trouble at once.
package group
