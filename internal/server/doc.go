// Package server is the part of a Redis-protocol server that the sentinel and
// the data node share: listeners, TLS, authentication, ACLs, pub/sub, the
// limits, and the commands about connections.
//
// A role adds its commands to a Table, describes itself in a Role, and calls
// New, Listen and Serve. Each connection has one goroutine, which reads all
// the requests that have arrived, runs them, and answers in one write.
//
// No write waits for a client. What the kernel does not take is queued, so a
// client may send a long pipeline before it reads, and a subscriber that does
// not read delays nobody. The queue is bounded by the limits in Config.
//
// The shared commands never block and take only this package's locks, so a
// role may run them under a lock of its own. No hook is called under a lock of
// this package.
package server
