package link

import (
	"strings"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// These bound the time for which writes are held: Redis serves nobody while it
// lists its clients, and walks that list again for each that it is told to kill.
const (
	maxKillsByID     = 2000
	maxListedClients = 10_000
	maxListBytes     = 64 << 20
)

// kills returns the commands that disconnect a stock node's clients when its
// role changes. A switchover spares a proxy's connections, so that the requests
// which waited in the pause are refused, and can be repeated on the new primary.
// Redis cannot exempt a client, so the others are then named one by one.
func (n *Node) kills(login *Login, action failover.Action) ([]part, error) {
	kill := func(filter ...any) part {
		return part{"CLIENT KILL", login.command("CLIENT", append([]any{"KILL"}, filter...)...), "its clients stay connected after a change of role"}
	}
	everyone := []part{kill("TYPE", "normal"), kill("TYPE", "pubsub")}
	// Looking before the pause keeps the listing out of it where there is no proxy.
	if action != failover.Pause && (action != failover.Demote || !n.proxied) {
		return everyone, nil
	}
	list, err := n.listClients(login)
	if err != nil {
		return nil, err
	}
	others, proxied := sortClients(list)
	n.proxied = proxied && action == failover.Pause
	if !proxied || len(others) > maxKillsByID {
		return everyone, nil
	}
	parts := everyone[1:]
	for _, id := range others {
		parts = append(parts, kill("ID", id))
	}
	return parts, nil
}

// listClients returns no clients if there are too many, or the node will not list them.
func (n *Node) listClients(login *Login) (string, error) {
	replies, err := n.session.do(login.command("INFO", "clients"))
	if err != nil {
		return "", err
	}
	_, rest, _ := strings.Cut(replies[0].Str, "\nconnected_clients:")
	figure, _, _ := strings.Cut(rest, "\r")
	if clients, ok := resp.ParseInt(figure); !ok || clients > maxListedClients {
		return "", nil
	}
	n.session.reader.SetLimits(replyLimits(maxListBytes))
	defer n.session.reader.SetLimits(replyLimits(maxReplyBytes))
	if replies, err = n.session.do(login.command("CLIENT", "LIST", "TYPE", "normal")); err != nil || replies[0].Err() != nil {
		return "", err
	}
	return replies[0].Str, nil
}

// sortClients returns the ids in a CLIENT LIST that are not a proxy's, and whether any is.
func sortClients(list string) (others []string, proxied bool) {
	for line := range strings.Lines(list) {
		has := func(field string) bool { return strings.Contains(line, " "+field+" ") }
		id, _, _ := strings.Cut(strings.TrimPrefix(line, "id="), " ")
		switch {
		case has("name=" + server.ProxyName):
			proxied = true
		case has("cmd=NULL") && (has("age=0") || has("age=1")):
			// It may be about to name itself, and is no worse off than one that connects a moment later.
		default:
			others = append(others, id)
		}
	}
	return others, proxied
}
