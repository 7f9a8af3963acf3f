package catalog

import (
	"time"

	"github.com/picket-ha/picket/internal/resp"
)

// Timeout returns the index and the unit of a blocking request's timeout. The
// index is 0 if it is not known, as for a module's command.
func (c *Command) Timeout(args [][]byte) (index int, unit time.Duration) {
	switch c.Name {
	case "blpop", "brpop", "brpoplpush", "blmove", "bzpopmin", "bzpopmax":
		return len(args) - 1, time.Second
	case "blmpop", "bzmpop":
		return 1, time.Second
	case "xread", "xreadgroup":
		if at := blockOption(args); at > 0 && at+1 < len(args) {
			return at + 1, time.Millisecond
		}
	}
	return 0, 0
}

// FirstStreamID returns the index of the first ID of an XREAD, and len(args) for any other request.
func (c *Command) FirstStreamID(args [][]byte) int {
	if c.Name != "xread" {
		return len(args)
	}
	first, _ := c.FirstKey(args)
	if first == 0 || (len(args)-first)%2 != 0 {
		return len(args)
	}
	return (first + len(args)) / 2
}

// blockOption returns the index of the word BLOCK in XREAD or XREADGROUP, or 0.
func blockOption(args [][]byte) int {
	for i := 1; i < len(args) && !resp.IsWord(args[i], "streams"); i++ {
		if resp.IsWord(args[i], "block") {
			return i
		}
		if resp.IsWord(args[i], "group") {
			i += 2 // the names of the group and the consumer
		}
	}
	return 0
}
