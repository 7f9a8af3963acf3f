// Package wire holds what a sentinel exchanges with nodes and with other
// sentinels, and the parsers for it. It decides nothing and does no I/O, so
// that link and gossip can carry messages without importing the state machine
// in package group.
//
//   - node.go: probes and leases for a node, and the results of probes and orders.
//   - info.go: a node's reply to INFO.
//   - peerstate.go: what one Picket sentinel tells another, its vote included.
//   - hello.go and downquery.go: the two messages that Redis Sentinel knows.
//   - input.go: which of these a group takes as input.
//   - address.go: the one spelling of host:port.
//
// JSON names travel between releases and are stored in state files, so they
// never change.
package wire
