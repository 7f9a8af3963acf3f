// Package store holds a node's data: numbered databases of keys, each key a
// string, list, set, hash, sorted set or stream.
//
// Keys, values and hash tables live in memory that each database maps for
// itself (arena.go), so the garbage collector neither scans them nor reserves
// headroom in proportion to them. Three structures are built on that memory: a
// hash table that grows one small segment at a time (table.go), a tree indexed
// by position (sequence.go), and a packed form that keeps a small collection
// inside its key's record (packed.go). A snapshot needs no fork: it takes each
// key before its first change (snapshot.go), and a large collection in constant
// time (frozen.go).
//
// The caller's duties:
//
//  1. Serialize all calls on a [Keyspace] and on what it returned.
//  2. Treat every byte slice that the store returns as borrowed: it is valid
//     until its key next changes. Copy it to keep it, or to pass it to a call
//     that changes the same key.
//  3. Hold at most one [Entry] of a key while changing that key.
//  4. Delete keys whose deadline has passed. The store has no clock.
//  5. Call [Keyspace.Reclaim] and [Keyspace.Trim] now and then, and
//     [Keyspace.Release] at the end.
package store
