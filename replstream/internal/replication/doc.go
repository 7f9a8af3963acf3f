// Package replication makes a node a primary or a replica, of Picket nodes and
// of Redis alike, and carries out the sentinels' orders. It has the sockets and
// the files; every decision about safety is made in package supervision, which
// acts through governed.go.
//
//   - source.go, fullsync.go and feed.go answer PSYNC and send the stream.
//   - link.go and follower.go keep a replica's link, and apply what arrives.
//   - stream.go holds what both share: the replication id and the offset.
//   - role.go and orders.go change between the two; restart.go starts and stops.
//   - gate.go admits commands, and hold.go holds their replies for a majority.
//
// All state is guarded by the engine's lock, so a change of role, a fence or
// the end of a lease falls between two commands and never inside one. Methods
// need that lock held, unless they say otherwise. Sockets are never used while
// holding it.
package replication
