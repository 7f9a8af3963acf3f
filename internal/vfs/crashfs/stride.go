//go:build !race

package crashfs

// failureStride is the distance between the changes that are made to fail.
const failureStride = 1
