package link

import (
	"strings"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/sentinel/internal/wire"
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
// which waited in the pause are refused, and can be repeated on the new primary,
// and so that its subscribers miss no message.
// Redis cannot exempt a client, so the others are then named one by one.
func (n *Node) kills(login *Login, action failover.Action) ([]part, error) {
	everyone := killEveryone(login)
	// Looking before the pause keeps the listing out of it where there is no proxy.
	if action != failover.Pause && (action != failover.Demote || !n.proxied) {
		return everyone, nil
	}
	list, err := n.listClients(login)
	if err != nil {
		return nil, err
	}
	others, subscribers, proxied := sortClients(list)
	n.proxied = proxied && action == failover.Pause
	if !proxied || len(others) > maxKillsByID {
		return everyone, nil
	}
	var parts []part
	if len(others)+len(subscribers) > maxKillsByID {
		parts, subscribers = everyone[1:], nil
	}
	for _, id := range append(others, subscribers...) {
		parts = append(parts, kill(login, "ID", id))
	}
	return parts, nil
}

func kill(login *Login, filter ...any) part {
	return part{"CLIENT KILL", login.command("CLIENT", append([]any{"KILL"}, filter...)...), "its clients stay connected after a change of role"}
}

func killEveryone(login *Login) []part {
	return []part{kill(login, "TYPE", "normal"), kill(login, "TYPE", "pubsub")}
}

// disconnectClients carries out [failover.Disconnect], on either kind of node.
// It spares nobody if the clients cannot be named one by one.
func (n *Node) disconnectClients(done *wire.OrderResult) error {
	login := n.session.login
	list, err := n.listClients(login)
	if err != nil {
		return err
	}
	// The order has no epoch on the wire, and a later leader may have promoted the node.
	if err := n.run(nil, false, done); err != nil || done.Err != nil || n.last.Report.Primary {
		return err
	}
	ids := applications(list)
	if list == "" || len(ids) > maxKillsByID {
		return n.run(killEveryone(login), false, done)
	}
	var parts []part
	for _, id := range ids {
		parts = append(parts, kill(login, "ID", id))
	}
	return n.run(parts, false, done)
}

// applications returns the ids in a CLIENT LIST, except those of sentinels,
// proxies, replication links and a cluster's bus, which would lose messages.
func applications(list string) (ids []string) {
	for line := range strings.Lines(list) {
		name := clientField(line, "name")
		fromNode := strings.ContainsAny(clientField(line, "flags"), "MSg")
		if name != server.ProxyName && !strings.HasPrefix(name, sentinelPrefix) && !fromNode {
			ids = append(ids, clientField(line, "id"))
		}
	}
	return ids
}

func clientField(line, name string) string {
	_, rest, _ := strings.Cut(" "+line, " "+name+"=")
	value, _, _ := strings.Cut(rest, " ")
	return value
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
	if replies, err = n.session.do(login.command("CLIENT", "LIST")); err != nil || replies[0].Err() != nil {
		return "", err
	}
	return replies[0].Str, nil
}

// sortClients returns the ids of the clients in a CLIENT LIST that are not a proxy's, and whether any is.
func sortClients(list string) (others, subscribers []string, proxied bool) {
	for line := range strings.Lines(list) {
		has := func(field string) bool { return strings.Contains(line, " "+field+" ") }
		id, _, _ := strings.Cut(strings.TrimPrefix(line, "id="), " ")
		switch flags := clientField(line, "flags"); {
		case strings.ContainsAny(flags, "MS"): // replication
		case has("name=" + server.ProxyName):
			proxied = true
		case has("cmd=NULL") && (has("age=0") || has("age=1")):
			// It may be about to name itself, and is no worse off than one that connects a moment later.
		case strings.Contains(flags, "P"):
			subscribers = append(subscribers, id)
		default:
			others = append(others, id)
		}
	}
	return others, subscribers, proxied
}
