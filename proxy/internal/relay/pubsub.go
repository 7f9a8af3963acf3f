package relay

import (
	"bytes"
	"maps"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
	"github.com/picket-ha/picket/proxy/internal/route"
)

// subscriptions are a client's channels and patterns. They have a link of their
// own, and are made again on the next one when it is lost.
type subscriptions struct {
	// byCommand holds the names by the command that subscribes to them.
	byCommand map[string]map[string]struct{}
	total     int
	link      *link
}

func (subs *subscriptions) end() {
	l := subs.link
	if *subs = (subscriptions{}); l != nil {
		l.fail(errUnused)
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

// subscriberLink needs a Home.
func (s *session) subscriberLink() *link {
	subs, w := &s.subscriptions, s.worker
	if subs.link != nil && !subs.link.dead {
		return subs.link
	}
	subs.link = w.open(endpoint{addr: w.routes.Nodes[w.routes.Home], identity: s.identity})
	subs.link.subscriber = s
	for kind, set := range subs.byCommand {
		if len(set) > 0 {
			raw := resp.AppendCommand(nil, slices.AppendSeq([]string{kind}, maps.Keys(set))...)
			subs.link.send(&request{raw: raw, replies: len(set), traits: traits{subscription: true}})
		}
	}
	return subs.link
}

// resubscribe replaces a lost link. Without a primary it waits for the routes to change.
func (s *session) resubscribe() {
	switch {
	case s.subscriptions.total == 0 || s.closed:
	case s.worker.routes.Home == route.None:
		s.worker.held[s] = struct{}{}
	default:
		s.subscriberLink()
	}
}

// dropSubscriber ends a client whose subscriptions a node will not take again,
// as it would otherwise wait for messages in vain.
func (s *session) dropSubscriber(reply []byte) {
	s.drop("dropped a client whose subscriptions were refused", "error", string(frame.Text(reply)))
}

func isMessage(reply []byte) bool {
	_, first, _ := bytes.Cut(reply, []byte("\n"))
	return bytes.HasPrefix(first, []byte("$7\r\nmessage\r\n")) ||
		bytes.HasPrefix(first, []byte("$8\r\npmessage\r\n")) || bytes.HasPrefix(first, []byte("$8\r\nsmessage\r\n"))
}
