package relay

import (
	"bytes"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/frame"
	"github.com/picket-ha/picket/proxy/internal/route"
)

// After a switchover the old primary replicates the new one, messages included,
// so a subscriber that stays there misses nothing. To move it without a gap or a
// repeat, the proxy subscribes on both nodes and publishes a marker. The client
// gets the old node's messages up to the marker, and the new one's from there.
// If any step fails, messages may be missing, and the client is disconnected.
//
// In a cluster every node gets every message, so subscribers stay where they are.

const (
	markerPrefix = "__picket__:handover:"
	// handoverLimit covers Redis's second between attempts to reach its primary.
	handoverLimit = 5 * time.Second
)

var errHandover = errors.New("the old primary did not pass on the new one's messages")

type handover struct {
	session  *session
	from, to *link
	// marker is the name of its channel.
	marker string
	age    time.Duration
	// listening counts the links that have subscribed to the marker.
	listening int
	// Whether from and to have had the marker, and from is known to have had all before it.
	drained, arrived, unbroken bool
	// early holds the messages that came behind the marker on to.
	early []byte
}

// followHome moves the subscriptions if they are not where they should be.
func (s *session) followHome() {
	subs, routes := &s.subscriptions, s.worker.routes
	l := subs.link
	switch {
	case subs.handover != nil || routes.Home == route.None || l.addr == routes.Nodes[routes.Home]:
	case subs.total == 0 && (l.queue.size == 0 || l.out.conn == nil):
		l.fail(errDeposed)
	case l.queue.size > 0: // the next sweep looks again
	case !s.worker.proxy.sharded:
		s.startHandover()
	case !slices.Contains(routes.Alive, l.addr), !routes.Leads(l.addr) && subs.namesKeyEvents():
		l.fail(errDeposed)
	case l.quiet > probePeriod: // nothing else would show that this node is silent
		l.tell("PING")
	}
}

// sweepSubscriber is called in each sweep.
func (s *session) sweepSubscriber() {
	if h := s.subscriptions.handover; h == nil {
		s.followHome()
	} else if h.age += sweepPeriod; h.age > handoverLimit {
		h.from.fail(errHandover)
	}
}

func (s *session) startHandover() {
	subs := &s.subscriptions
	h := &handover{session: s, from: subs.link, to: s.openSubscriberLink(), marker: markerPrefix + rand.Text()}
	subs.handover = h
	for kind, set := range subs.byCommand {
		if len(set) > 0 {
			h.to.send(&request{
				raw:     resp.AppendCommand(nil, slices.AppendSeq([]string{kind}, maps.Keys(set))...),
				replies: len(set), traits: traits{subscription: true},
				then: func(reply []byte) []byte {
					h.succeeded(reply)
					return nil
				},
			})
		}
	}
	h.from.ask(h.subscribed, "SUBSCRIBE", h.marker)
	h.to.ask(h.subscribed, "SUBSCRIBE", h.marker)
}

// succeeded takes the reply to a step, and reports whether the handover goes on.
func (h *handover) succeeded(reply []byte) bool {
	if h.session.subscriptions.handover != h {
		return false
	}
	if isError(reply) {
		h.session.drop("dropped a client whose subscriptions could not move to the new primary", "error", string(frame.Text(reply)))
	}
	return !isError(reply)
}

func (h *handover) subscribed(reply []byte) {
	if h.listening++; h.succeeded(reply) && h.listening == 2 {
		w := h.to.worker
		w.shared.link(w, h.to.endpoint).ask(func(reply []byte) { h.succeeded(reply) }, "PUBLISH", h.marker, "")
	}
}

// hear takes a message from one of the session's links.
func (s *session) hear(l *link, message []byte) {
	h := s.subscriptions.handover
	switch marker := markerIn(message); {
	case marker != "":
		if h != nil && marker == h.marker {
			h.reachMarker(l)
		}
	case h == nil, l == h.from && !h.drained:
		s.write(message)
	case l == h.to && h.arrived:
		if h.early = append(h.early, message...); len(h.early) > s.worker.proxy.ClientBufferBytes {
			s.drop("dropped a client whose replies passed --client-buffer", "unread_bytes", len(h.early))
		}
	}
}

// markerIn returns a message's channel if it is that of a marker, which may be any proxy's.
func markerIn(message []byte) string {
	const headBytes = 64
	head := message
	if byPattern := message[1] == '4'; !byPattern {
		head = message[:min(len(message), headBytes)]
	}
	if !bytes.Contains(head, []byte(markerPrefix)) {
		return ""
	}
	if items := frame.Items(message); len(items) >= 3 {
		if channel := string(frame.Text(items[len(items)-2])); strings.HasPrefix(channel, markerPrefix) {
			return channel
		}
	}
	return ""
}

func (h *handover) reachMarker(l *link) {
	if l == h.to {
		h.arrived = true
		h.finish()
		return
	}
	if h.drained {
		return
	}
	// A full sync skips messages. It leaves Redis without an earlier replication ID, and has a Picket node close the link.
	h.drained = true
	l.tell("RESET")
	l.tell(l.greeting()[0]...)
	l.ask(func(reply []byte) {
		if !h.succeeded(reply) {
			return
		}
		if h.unbroken = strings.Trim(infoField(reply, "master_replid2"), "0") != ""; h.unbroken {
			h.finish()
		} else {
			l.fail(errHandover)
		}
	}, "INFO", "replication")
}

func (h *handover) finish() {
	if s := h.session; h.arrived && h.unbroken {
		s.subscriptions.link, s.subscriptions.handover = h.to, nil
		h.from.fail(errDeposed)
		h.to.tell("UNSUBSCRIBE", h.marker)
		s.write(h.early)
	}
}
