//go:build race

package crashfs

// The race detector makes each start several times dearer, so it gets a sample.
const failureStride = 11
