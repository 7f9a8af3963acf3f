// Package e2e tests the picket program from outside, with real processes and
// real clients. It holds only tests: docs/internals/testing.md says how to run them.
package e2e
