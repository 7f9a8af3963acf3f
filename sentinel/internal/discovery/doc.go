// Package discovery finds the shards of a cluster, and notices when one is gone.
//
// It works in rounds. A [Scout] asks a few nodes for PICKET SHARDS, and a
// [Tracker], which does no I/O, picks those nodes and weighs their answers:
//
//	round := tracker.Plan(now, known)
//	outcome := tracker.Judge(now, round, scout.Ask(ctx, login, round.Nodes))
//
// An answer counts only if it comes from a witness: a node that says it is in a
// shard which is already known. A node that was reset, or that has the address
// of one that left, describes some other cluster. Only while no shard is known
// does the seed's word count by itself.
//
// Discovery never chooses the primary of a group that exists. That is for the
// sentinels' elections.
package discovery
