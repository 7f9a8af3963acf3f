package node

import (
	"slices"
	"testing"

	"github.com/picket-ha/picket/internal/reference"
	"github.com/picket-ha/picket/internal/server"
)

func TestReference(t *testing.T) {
	reference.Page(t, "node-directives.md", "Node directives", `
[Configuration](configuration.md) describes the file formats. A directive's YAML key is its
name unless one is shown. A live directive can be changed with `+"`CONFIG SET`.",
		reference.Directives(Options))
	reference.Page(t, "node-commands.md", "Node commands",
		"Replies and errors are Redis 7.0's, apart from the [differences](../differences.md).",
		reference.Commands(Commands(), worksOnData,
			"These commands work on data as in Redis. `COMMAND DOCS NAME` gives each one's syntax and meaning."))
}

func worksOnData(cmd *server.Command) bool {
	return slices.Contains([]string{"bitmap", "generic", "hash", "list", "set", "sorted-set", "stream", "string", "transactions"}, cmd.Group)
}
