// Package supervision makes every decision by which a data node keeps its
// data safe. docs/internals/supervision-protocol.md describes what it serves.
//
//   - orders.go: which orders of the sentinels the node obeys;
//   - gate.go, lease.go, promise.go: when a primary may run a command;
//   - commit.go, entry.go: when a reply may leave, under quorum durability;
//   - restart.go: whether the node still holds all that it acknowledged;
//   - sync.go, overwrite.go: who may copy data from whom.
//
// The package is pure: the time is passed in, nothing is locked, and the data,
// the disk and the sockets are behind [Host]. The caller must
//
//  1. call [New] with the stored [State], load the data, and call [Node.Start];
//  2. make every call under one lock, the one under which commands run;
//  3. ask [Node.WriteRefusal] at the moment a write runs, not when it arrives;
//  4. hold each reply for which [Node.HoldReply] names an offset until
//     [Host.Release] covers it, and never send it if the role changes first;
//  5. as a replica, acknowledge an entry only after the Node has accepted it;
//  6. call [Node.Tick] when it asks, and at least ten times a second.
package supervision
