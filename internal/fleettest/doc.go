// Package fleettest runs fleets of real processes for tests and benchmarks.
//
// [Start] brings up a healthy [Fleet]: a primary, its replicas and their
// sentinels, each of them Picket or Redis. A [Lab] is the ground it stands on,
// and serves on its own for other arrangements. A [Process] can be killed,
// frozen and restarted; in an isolated lab, its [Host] can be cut off as well.
//
// The package speaks to the processes over the wire and imports none of the
// product's code. Traffic goes only to loopback or to network namespaces that
// the lab made, and everything a lab starts ends with its test.
package fleettest
