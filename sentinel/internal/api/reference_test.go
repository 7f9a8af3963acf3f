package api

import (
	"testing"

	"github.com/picket-ha/picket/internal/reference"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

func TestReferenceOfCommands(t *testing.T) {
	shared := server.NewTable()
	isShared := func(cmd *server.Command) bool {
		same := shared.Get(cmd.FullName())
		return same != nil && same.Summary == cmd.Summary
	}
	reference.Page(t, "sentinel-commands.md", "Sentinel commands",
		"Replies and errors are Redis Sentinel's, apart from the [differences](../differences.md).",
		reference.Commands(Commands(nil), isShared, "These commands work [as on a node](node-commands.md)."))
}

func TestReferenceOfEvents(t *testing.T) {
	table := reference.Header("Event", "Payload", "Script", "Meaning")
	for _, e := range view.Events {
		script := ""
		if e.Notifies {
			script = "yes"
		}
		table += reference.Row(reference.Code(e.Name), reference.Code(e.Payload), script, e.Meaning)
	}
	reference.Page(t, "events.md", "Sentinel events",
		"Each event is published on the channel of its name; `PSUBSCRIBE *` gets them all. Those with a \"yes\" also run\n"+
			"the group's [notification script](configuration.md#scripts).",
		"`INSTANCE` stands for `TYPE NAME IP PORT`, where the type is `master`, `slave` or `sentinel`. For the last\n"+
			"two it goes on with `@ GROUP IP PORT`, the group and its primary.",
		table)
}
