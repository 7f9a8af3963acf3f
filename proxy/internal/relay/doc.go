// Package relay carries the proxy's requests from clients to nodes, and the
// replies back.
//
// A session is one client, and a link is one connection to a node. Sessions
// with the same identity share a link, so that one system call carries many
// clients' requests. What would stall or change a link goes on a private one.
//
// A session keeps each request until its reply has been passed on. If a node
// refuses one, or a link is lost, the session sends nothing more until all that
// is in flight has come back, and then settles which requests to repeat.
//
// When the primary changes, each piece of a session's state moves whole, or the
// client can tell. Each has a file that begins with how: abandon, blocked, cursor,
// scripts, handover and tracking.
//
// Sessions and links belong to a worker, whose one lock guards them all. The
// lock is never held across a read, a write or a dial.
package relay
