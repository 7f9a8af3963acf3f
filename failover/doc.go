// Package failover decides which node should be a group's primary, and takes
// the group there without losing writes that a reachable node holds.
//
// A [Topology] gathers what the nodes report: it ranks replicas, tells the
// group's own nodes from foreign ones, and lists repairs. An [Attempt] is one
// elected leader's run through the steps of a failover or a switchover.
//
// The package does no I/O and reads no clock. The caller:
//
//  1. passes every node's [Report] to [Topology.Observe], and keeps
//     [Node.Health] current;
//  2. once elected, calls [Start], then [Attempt.Step] after every change and
//     at the returned wake time;
//  3. carries out each [Order], in order per node, reads the node's report
//     after it, and calls Observe and then [Attempt.Done];
//  4. when [Ready.Promoted] is set, stores the new primary durably, calls
//     [Topology.Adopt], and tells the fleet;
//  5. drops the attempt if it stops being leader. The next leader needs nothing
//     from it, and starts from what the nodes report;
//  6. stores [Topology.Memory] when [Topology.Revision] rises, and gives it and
//     the other sentinels' to [Topology.Merge].
//
// A replica is chosen in choose.go, once assess.go has said that a primary may
// be named. That takes each node's standing from rank.go, and the members from
// quorum.go. What the nodes report is kept by topology.go, and what must outlast
// them by memory.go and lineage.go. restart.go judges a primary that came back,
// intent.go tells a deliberate change from an accident, and repair.go lists the
// nodes that are out of place.
//
// phase.go lists an attempt's steps and their order, and attempt.go runs them.
// A failover goes through unplanned.go, level.go if the winner lacks writes,
// promote.go and repoint.go. A switchover takes planned.go to promote.go.
package failover
