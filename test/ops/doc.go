// Package ops tests what operators use, with the real programs: the
// dashboard in Chromium, deploy/ with Docker, Prometheus and systemd, and the
// release archives.
//
// It is a module of its own, so that the libraries that it needs for Chromium
// and Kubernetes are no dependencies of Picket. `make test` runs it.
package ops
