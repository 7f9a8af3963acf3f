package catalog

import (
	"maps"
	"slices"
	"strings"
)

// Care says what a command needs beyond being passed on.
type Care uint8

// The kinds of care.
const (
	// Shared commands travel with other clients' on one connection.
	Shared Care = iota
	// Private commands may stall or end their connection, so they get the client's own.
	Private
	// Refused commands would change a connection in a way that cannot be shared or moved.
	Refused
	// Session commands read or change the client's state, which the proxy keeps.
	Session
)

func (c Care) spread() Spread {
	if c == Session {
		return Anywhere
	}
	return Nowhere
}

// Spread says which shards of a cluster a command is for.
type Spread uint8

// The ways to route a command.
const (
	// Nowhere is for a command about one node, which a client of the proxy cannot name.
	Nowhere Spread = iota
	ByKey
	Anywhere
	// SplitValues, SplitPairs and SplitCount go to each key's shard. The replies
	// are joined as values in the keys' order, as one OK, and as a sum.
	SplitValues
	SplitPairs
	SplitCount
	// AllSame, AllCount, AllKeys and AllTrue go to every shard. The replies are
	// joined as any one of them, a sum, one list, and a list of conjunctions.
	AllSame
	AllCount
	AllKeys
	AllTrue
	// Cursor visits the shards in turn.
	Cursor
	// Least goes wherever the client has written. The least of the replies counts.
	Least
)

var cares = byName(map[Care]string{
	Private: "script|kill function|kill client|list client|kill client|pause client|unpause client|unblock",
	Refused: "monitor sync psync replconf asking readonly readwrite script|debug waitaof",
	Session: "auth hello select reset quit post host: client|setname client|getname wait " +
		"client|tracking client|caching client|trackinginfo client|getredir " +
		"multi exec discard watch unwatch subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe",
})

var spreads = byName(map[Spread]string{
	Anywhere: "ping echo time lolwut info publish cluster|keyslot config|get acl|whoami acl|cat function|list " +
		"command command|count command|docs command|getkeys command|getkeysandflags command|info command|list",
	SplitValues: "mget",
	SplitPairs:  "mset",
	SplitCount:  "del unlink exists touch",
	AllSame:     "flushall flushdb script|load script|flush function|load function|delete function|flush",
	AllCount:    "dbsize",
	AllKeys:     "keys",
	AllTrue:     "script|exists",
	Cursor:      "scan",
	Least:       "wait",
})

var cursors = byName(map[int]string{1: "scan", 2: "hscan sscan zscan"})

var (
	scriptCache     = strings.Fields("eval evalsha eval_ro evalsha_ro script|load script|exists script|flush")
	scripts         = strings.Fields("eval evalsha eval_ro evalsha_ro fcall fcall_ro")
	blockingBefore7 = strings.Fields("blpop brpop brpoplpush blmove bzpopmin bzpopmax xread xreadgroup")
	// harmless commands are not flagged as reads only because they touch no key.
	harmless = strings.Fields("ping echo time info role lastsave wait script|exists config|get acl|whoami " +
		"command command|count command|docs command|info command|list pubsub|channels pubsub|numsub pubsub|numpat")
)

// specialSubcommands lists, by command, the subcommands that the tables above name.
var specialSubcommands = func() map[string][]string {
	found := map[string][]string{}
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(cares)), maps.Keys(spreads)) {
		if root, sub, ok := strings.Cut(name, "|"); ok {
			found[root] = append(found[root], sub)
		}
	}
	return found
}()

func byName[T comparable](lists map[T]string) map[string]T {
	table := map[string]T{}
	for value, names := range lists {
		for name := range strings.FieldsSeq(names) {
			table[name] = value
		}
	}
	return table
}
