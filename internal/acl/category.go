// Package acl holds Redis's access control lists: users, their passwords, and
// the commands, keys and channels that each may use. It knows no connections,
// and learns about commands only through the Command that it is asked about.
package acl

import (
	"slices"
	"strings"
)

// Category is a set of command categories.
type Category uint32

// The categories, in the order in which Redis lists them.
const (
	Keyspace Category = 1 << iota
	Reads
	Writes
	Set
	SortedSet
	List
	Hash
	String
	Bitmap
	HyperLogLog
	Geo
	Stream
	PubSub
	Admin
	Fast
	Slow
	Blocking
	Dangerous
	Connection
	Transaction
	Scripting

	// AllCategories has every category.
	AllCategories = Scripting<<1 - 1
)

var categoryNames = []string{
	"keyspace", "read", "write", "set", "sortedset", "list", "hash", "string", "bitmap", "hyperloglog", "geo",
	"stream", "pubsub", "admin", "fast", "slow", "blocking", "dangerous", "connection", "transaction", "scripting",
}

// ParseCategory finds a category by its name, without the @.
func ParseCategory(name string) (Category, bool) {
	i := slices.Index(categoryNames, strings.ToLower(name))
	if i < 0 {
		return 0, false
	}
	return 1 << i, true
}

// Names lists the categories in c.
func (c Category) Names() []string {
	var names []string
	for i, name := range categoryNames {
		if c&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

// Access is what a command does with a key.
type Access uint8

// A command that only inspects a key's metadata needs either access.
const (
	Read Access = 1 << iota
	Write
	Metadata
)
