package catalog

import "github.com/picket-ha/picket/internal/resp"

// keyRule finds a request's first key. That is enough to route it: the node
// checks that the others are in the same slot.
type keyRule struct {
	kind keyKind
	at   int
}

type keyKind uint8

const (
	noKeys      keyKind = iota
	oneKey              // at
	keysFrom            // at, and maybe more
	keysToEnd           // every argument from at
	countedKeys         // their number stands at at, and they follow
	streamKeys          // they follow the word STREAMS, which is no earlier than at
	hiddenKeys          // only the node can tell
)

// movable holds the rules that COMMAND gives only from Redis 7 on, and a Picket node not at all.
var movable = byName(map[keyRule]string{
	{countedKeys, 1}: "zunion zinter zdiff zintercard sintercard lmpop zmpop",
	{countedKeys, 2}: "eval evalsha eval_ro evalsha_ro fcall fcall_ro blmpop bzmpop",
	{streamKeys, 1}:  "xread",
	{streamKeys, 4}:  "xreadgroup",
	{keysFrom, 1}:    "zunionstore zinterstore zdiffstore sort sort_ro georadius georadiusbymember",
})

func newKeyRule(name string, first, last int, moves bool) keyRule {
	rule, listed := movable[name]
	switch {
	case listed:
		return rule
	case name == "migrate": // it is addressed to a node, and is not redirected
		return keyRule{}
	case first <= 0 && moves:
		return keyRule{kind: hiddenKeys}
	case first <= 0:
		return keyRule{}
	case moves || last != first && last != -1:
		return keyRule{keysFrom, first}
	case last == -1:
		return keyRule{keysToEnd, first}
	}
	return keyRule{oneKey, first}
}

// FirstKey returns the index of a request's first key, or 0 if it has none,
// and whether it may have others.
func (c *Command) FirstKey(args [][]byte) (index int, several bool) {
	at := c.keys.at
	if at >= len(args) {
		return 0, false
	}
	switch c.keys.kind {
	case oneKey, keysFrom:
		return at, c.keys.kind == keysFrom
	case keysToEnd:
		return at, at+1 < len(args)
	case countedKeys:
		if count, _ := resp.ParseInt(args[at]); count > 0 && at+1 < len(args) {
			return at + 1, count > 1
		}
	case streamKeys:
		for ; at+1 < len(args); at++ {
			if resp.IsWord(args[at], "streams") {
				return at + 1, at+3 < len(args)
			}
		}
	case noKeys, hiddenKeys:
	}
	return 0, false
}
