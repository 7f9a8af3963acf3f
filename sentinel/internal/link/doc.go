// Package link holds a sentinel's connections: to nodes, and to other
// sentinels. Each link has its own goroutines, so a dial, a lookup or a frozen
// server delays nothing else. No method waits for the network.
package link
