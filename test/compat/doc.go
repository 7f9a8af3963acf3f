// Package compat holds Picket to its two promises, and the tree to its layout.
// A program written against the last release keeps working, and whatever that
// release stored opens whole in every later one. The package has only tests.
//
// # The release
//
// The constant release, in release_test.go, names a commit. The tests unpack it
// with git archive into a temporary folder, build it, and compare it with this
// checkout, so nobody keeps a list of what was released. To make a release, change
// that line. Whatever is new in it is guarded from then on.
//
// Where the commit is missing, as in a shallow clone or a tarball, these tests skip
// and say why. .ci/run first tries to fetch it, and prints a warning if it cannot.
//
// # What is checked
//
//   - upgrade_test.go starts three fleets on the release: one of Redis nodes, one of
//     quorum nodes, and a two-shard cluster. Under writes, it replaces one process at
//     a time, and fails over between the steps, so that old and new leaders each meet
//     old and new voters and nodes. A slot moves each way between an old and a new
//     shard. No acknowledged write may be lost, a sentinel must keep what it knew, and
//     a node must resume from its files without a full sync.
//   - golden_test.go requires every golden file of the release, byte for byte, in some
//     testdata folder, with a test beside it that opens it. Those tests assert the
//     decoded values. A golden file is one under testdata whose name starts with a
//     version, such as v2.state, or ends in .rdb or .json.
//   - meaning_test.go has both programs open the golden state files, and compares what
//     they report. It needs network namespaces, since those files name hosts.
//   - api_test.go runs apidiff on every package that another module can import.
//   - cli_test.go compares the commands, flags and variables in both programs' help.
//   - directives_test.go gives check-config each directive, alias and YAML key of the
//     release. One that had an effect may not become one that is merely accepted.
//   - servers_test.go asks running sentinels, nodes and proxies of both versions for
//     their commands, HTTP routes, picket_ fields of INFO, and metrics with their types
//     and labels. It first shows that its fleet brings out every route, field and metric
//     in the release's source, including those that need a certain state.
//   - events_test.go requires each event of the release in the table of events, and in
//     the code that publishes it.
//   - layout_test.go needs no history. Imports point only to lower floors, the pure
//     packages have no goroutine, clock, socket or file, only internal/respclient dials,
//     and only internal/atomicfile renames a file into place.
//
// These tests guard names and formats. The tests of each package guard the replies.
//
// # When a test fails
//
// Do not change the test: put back what is gone. To rename something, add the new name
// and keep the old one working. To change a stored format, give it a new version and a
// new golden file, and go on reading the old ones. To change a message between
// processes, add fields that the release can ignore.
package compat
