// Package cluster is a node's cluster mode: Redis Cluster's protocol towards
// clients, and Picket's own between nodes.
//
// Package layout holds what is known and decides between claims. This package
// changes it by commands (members.go, assign.go) and by gossip (change.go),
// answers from it (route.go, describe.go), and keeps it in a file (file.go).
// Package bus holds the connections to other nodes, and gossip.go decides whom
// they reach and admit. Nodes hold no elections: sentinels fail each shard over.
//
// All state is guarded by the engine's lock. Methods need it held, unless they
// say otherwise. Sockets are never used while holding it.
package cluster
