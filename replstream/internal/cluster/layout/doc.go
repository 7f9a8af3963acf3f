// Package layout decides who is in a cluster and which shard owns each slot. It
// is pure: it has no goroutine, clock, socket or file.
//
// A [Layout] is what gossip spreads: a [Card] for each node and a [Claim] for
// each slot. Both only ever move forward in a total order, so any [Gossip] may
// be lost, repeated or late, and may come from a primary that has been
// replaced: nodes that have heard the same agree. A slot belongs to a shard and
// not to a node, so a failover changes no claim, and a replica that is promoted
// without a claim that others have heard learns it from them.
//
// A [Ledger] is what must match a shard's keys: the migrations under way. It
// changes only by an [Entry] of the shard's replication stream.
//
// The caller's duties:
//
//  1. Check what comes from outside with [Gossip.Check] or [ParseEntry].
//  2. Pass the news that [Layout.Merge] returns on to other nodes.
//  3. Ask for a new [View] after any change.
package layout
