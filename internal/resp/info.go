package resp

import (
	"iter"
	"strings"
)

// InfoFields yields the name and value of each field in a reply to INFO, or in
// one of its kind, such as CLUSTER INFO. Both are slices of text.
func InfoFields(text string) iter.Seq2[string, string] {
	return func(yield func(name, value string) bool) {
		for line := range strings.Lines(text) {
			name, value, ok := strings.Cut(strings.TrimRight(line, "\r\n"), ":")
			if ok && !yield(name, value) {
				return
			}
		}
	}
}

// IsSnapshotChannel reports whether the value of a slaveN field is about the second
// connection of Valkey's dual-channel sync, which ignores replica-announce-ip.
func IsSnapshotChannel(value string) bool { return strings.Contains(value, ",type=rdb-channel") }
