package relay

import (
	"bytes"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
)

// subscriptions are a client's channels and patterns. They have a link of their
// own. If it is lost the client is disconnected, as only that says that it has missed messages.
type subscriptions struct {
	// byCommand holds the names by the command that subscribes to them.
	byCommand map[string]map[string]struct{}
	total     int
	link      *link
	handover  *handover
}

func (subs *subscriptions) end() {
	l, h := subs.link, subs.handover
	if *subs = (subscriptions{}); l != nil {
		l.fail(errUnused)
	}
	if h != nil {
		h.to.fail(errUnused)
	}
}

// apply records a command that a node has confirmed.
func (subs *subscriptions) apply(kind string, subscribing bool, names []string) {
	if subs.byCommand == nil {
		subs.byCommand = map[string]map[string]struct{}{}
	}
	set := subs.byCommand[kind]
	subs.total -= len(set)
	if set == nil || len(names) == 0 {
		set = map[string]struct{}{}
	}
	for _, name := range names {
		if subscribing {
			set[name] = struct{}{}
		} else {
			delete(set, name)
		}
	}
	subs.byCommand[kind] = set
	subs.total += len(set)
}

// listening reports whether the client can take only messages, as a subscriber under RESP2.
func (s *session) listening() bool { return s.subscriptions.total > 0 && !s.identity.resp3 }

func allowedWhileListening(c *catalog.Command) bool {
	return strings.HasSuffix(c.Name, "subscribe") || c.Name == "ping" || c.Name == "quit" || c.Name == "reset"
}

// pong answers a listening client's PING.
func (s *session) pong(args [][]byte) {
	s.reply(resp.AppendCommand(nil, []byte("pong"), bytes.Join(args[1:], nil)))
}

// subscribe takes SUBSCRIBE, UNSUBSCRIBE and their kin.
func (s *session) subscribe(command string, cmd resp.Command) {
	kind, names := strings.Replace(command, "unsub", "sub", 1), resp.Strings(cmd.Args[1:])
	r := s.newRequest(cmd.Raw, traits{harmless: true, subscription: true, alone: true})
	if r.replies = len(names); len(names) == 0 {
		r.replies = max(len(s.subscriptions.byCommand[kind]), 1)
	}
	// Passed on at once, the confirmations stay ahead of the first message.
	r.then = func(reply []byte) []byte {
		if !isError(reply) {
			s.subscriptions.apply(kind, kind == command, names)
		}
		return reply
	}
	s.submit(r)
	s.awaitReplies()
}

// subscriberLink needs a Home. It returns nil during a handover, whose marker would show in the node's counts.
func (s *session) subscriberLink() *link {
	subs := &s.subscriptions
	if subs.handover != nil {
		return nil
	}
	if subs.link == nil || subs.link.dead {
		subs.link = s.openSubscriberLink()
	}
	return subs.link
}

func (s *session) openSubscriberLink() *link {
	w := s.worker
	l := w.open(endpoint{addr: w.routes.Nodes[w.routes.Home], identity: s.identity, keyless: w.proxy.sharded})
	l.subscriber = s
	return l
}

// namesKeyEvents reports whether the client wants keyspace notifications, of which a replica lacks some.
func (subs *subscriptions) namesKeyEvents() bool {
	for _, set := range subs.byCommand {
		for name := range set {
			if strings.HasPrefix(name, "__key") {
				return true
			}
		}
	}
	return false
}

// dependsOn reports whether the client could miss messages without the link.
func (subs *subscriptions) dependsOn(l *link) bool {
	return subs.total > 0 && (l == subs.link || subs.handover != nil && l == subs.handover.to)
}

func isMessage(reply []byte) bool {
	_, first, _ := bytes.Cut(reply, []byte("\n"))
	return bytes.HasPrefix(first, []byte("$7\r\nmessage\r\n")) ||
		bytes.HasPrefix(first, []byte("$8\r\npmessage\r\n")) || bytes.HasPrefix(first, []byte("$8\r\nsmessage\r\n"))
}
