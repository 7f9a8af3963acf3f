// Package replication makes a node a primary or a replica, of Picket nodes and
// of Redis alike, and carries out the sentinels' orders.
//
// As a source (source.go, fullsync.go, feed.go) a node answers PSYNC and sends
// each replica the backlog. As a replica (link.go, follower.go) it keeps a link
// to its primary and applies what arrives. stream.go holds what both share: the
// stream's identity and offset. role.go and orders.go change between the two.
// gate.go decides which commands may run, and commit.go when their replies may
// leave; the arithmetic behind both is in package supervision.
//
// All state is guarded by the engine's lock, so a change of role, a fence or
// the end of a lease falls between two commands and never inside one. Methods
// need that lock held, unless they say otherwise. Sockets are never used while
// holding it.
package replication
