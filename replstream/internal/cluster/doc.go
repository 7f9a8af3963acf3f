// Package cluster is a node's cluster mode: Redis Cluster's protocol towards
// clients, and Picket's own between nodes.
//
// Package layout holds what is known and decides between claims. This package
// changes it by commands (members.go, assign.go) and by gossip (change.go),
// answers from it (route.go, describe.go), and keeps it in a file (file.go).
// Every node has a link to every other (link.go, serve.go). A change goes over
// the links at once; memberlist, which they also carry, takes it round a broken
// one. Nodes hold no elections: sentinels fail each shard over.
//
// All state is guarded by the engine's lock. Methods need it held, unless they
// say otherwise. Sockets are never used while holding it.
package cluster
