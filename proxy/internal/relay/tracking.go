package relay

import (
	"cmp"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/proxy/internal/catalog"
	"github.com/picket-ha/picket/proxy/internal/frame"
	"github.com/picket-ha/picket/proxy/internal/route"
)

// A client that caches has private links, on each of which its CLIENT TRACKING
// commands are repeated. What a node knew of its cache ends with the link, so the
// client is then told that every key has changed.

const maxTrackingBytes = 64 << 10

var invalidateAll = []byte(">2\r\n$10\r\ninvalidate\r\n_\r\n")

type tracking struct {
	// commands are the CLIENT TRACKING ON that a node has accepted.
	commands                 [][]string
	broadcast, optIn, optOut bool
	// announced is the argument of a CLIENT CACHING, and caching the one in force for the command at hand.
	announced, caching string
}

// turn is called for each command. As on a node, CLIENT CACHING lasts for the next one or the next transaction.
func (t *tracking) turn(c *catalog.Command, inTransaction bool) {
	if !inTransaction && !strings.HasPrefix(c.Name, "client|") {
		t.caching, t.announced = t.announced, ""
	}
}

func (s *session) clientCaching(args [][]byte) {
	t, word := s.tracking, strings.ToUpper(string(args[len(args)-1]))
	switch {
	case t == nil:
		s.replyError("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case word != "YES" && word != "NO":
		s.replyError("ERR syntax error")
	case word == "YES" && !t.optIn:
		s.replyError("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case word == "NO" && !t.optOut:
		s.replyError("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	default:
		t.announced = word
		s.reply(replyOK)
	}
}

// aboutTracking returns a request for a link that knows of the client's tracking.
func (s *session) aboutTracking(raw []byte) *request {
	r := s.newRequest(raw, traits{harmless: true, private: true, alone: true})
	for _, slot := range s.worker.routes.Shards {
		if s.worker.routes.Owner(slot) == s.worker.routes.Home {
			r.slot = slot
		}
	}
	return r
}

// clientTracking leaves it to a node to judge the options.
func (s *session) clientTracking(cmd resp.Command) {
	command, options := resp.Strings(cmd.Args), map[string]bool{}
	for i := 3; i < len(command); i++ {
		option := strings.ToLower(command[i])
		if options[option] = true; option == "prefix" {
			i++
		}
	}
	if options["redirect"] {
		s.replyError("ERR CLIENT TRACKING REDIRECT is not available through the proxy; use HELLO 3, and get invalidations on the same connection")
		return
	}
	t := cmp.Or(s.tracking, &tracking{})
	earlier := slices.DeleteFunc(slices.Clone(t.commands), func(c []string) bool { return slices.Equal(c, command) })
	if len(cmd.Raw)+len(strings.Join(slices.Concat(earlier...), " ")) > maxTrackingBytes {
		s.replyError("ERR the options of CLIENT TRACKING are too long for the proxy")
		return
	}
	reply := s.call(s.aboutTracking(cmd.Raw))
	switch {
	case isError(reply):
	case resp.IsWord(cmd.Args[2], "off"):
		s.stopTracking()
	case !s.closed:
		t.commands = append(earlier, command)
		t.broadcast, t.optIn, t.optOut = options["bcast"], options["optin"], options["optout"]
		s.tracking, s.byNode, s.worker.trackers[s] = t, nil, struct{}{}
		for _, l := range s.private {
			if l.tracked && l != s.lastSent {
				s.repeatTracking(l, command)
			}
		}
		s.lastSent.tracked = true
		defer s.coverBroadcast()
	}
	s.reply(reply)
}

// track turns tracking on for a private link.
func (s *session) track(l *link) {
	if l.tracked || l.keyless && s.tracking.broadcast { // the node has another link for that
		return
	}
	l.tracked = true
	for _, command := range s.tracking.commands {
		s.repeatTracking(l, command)
	}
}

func (s *session) repeatTracking(l *link, command []string) {
	l.ask(func(reply []byte) {
		switch {
		case s.tracking == nil:
		case isError(reply):
			s.disconnect(lostTracking, string(frame.Text(reply)))
		case s.tracking.broadcast: // it may cache what it has read on other connections until now
			s.invalidate(invalidateAll)
		}
	}, command...)
}

// coverBroadcast keeps a client in BCAST mode linked to each node that it could read from.
func (s *session) coverBroadcast() {
	if s.closed || s.tracking == nil || !s.tracking.broadcast {
		return
	}
	routes := s.worker.routes
	slots := routes.Shards
	if !s.worker.proxy.sharded {
		slots = []int{route.None}
	}
	for _, slot := range slots {
		if node := s.nodeFor(&request{slot: slot}); node != route.None {
			s.track(s.privateLink(endpoint{addr: routes.Nodes[node], identity: s.identity}))
		}
	}
}

func (s *session) untrackLinks() {
	for _, l := range s.private {
		if l.tracked {
			l.tracked = false
			l.tell("CLIENT", "TRACKING", "OFF")
		}
	}
}

func (s *session) stopTracking() {
	s.untrackLinks()
	s.tracking, s.byNode = nil, nil
	delete(s.worker.trackers, s)
}

// invalidate passes on an invalidation at once. If a reply that it may be about
// is still waiting for its turn, the client gets it again behind that.
func (s *session) invalidate(push []byte) {
	if s.tracking == nil || !s.identity.resp3 {
		return
	}
	mayBeJoining := s.queue.size > 0 && s.queue.front().then != nil
	if s.write(push); s.storedBytes > 0 || mayBeJoining {
		s.queuePush(push)
	}
}

// queuePush sends a push behind the replies that the client is owed.
func (s *session) queuePush(push []byte) {
	if !s.closed && s.identity.resp3 && s.queue.size > 0 {
		r := s.newRequest(nil, traits{})
		s.store(r, push)
		s.queue.push(r)
	}
}
