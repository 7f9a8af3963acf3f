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
package group
