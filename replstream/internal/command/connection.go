package command

import (
	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/server"
)

const perClient = server.NoScript | anytime

var connectionCommands = family{"connection", acl.Connection, []spec{
	{"select", 2, anytime | fast, noKeys, selectDB, "db", "Chooses the connection's database."},
	{"echo", 2, anytime | fast, noKeys, echo, "message", "Returns its argument."},
	{"client|pause", -3, admin, noKeys, clientPause, "milliseconds [WRITE|ALL]", "Makes commands wait."},
	{"client|unpause", 2, admin, noKeys, clientUnpause, "", "Ends a pause."},
	{"client|unblock", -3, admin, noKeys, clientUnblock, "id [TIMEOUT|ERROR]", "Ends another client's blocking command."},
	{"client|tracking", -3, perClient, noKeys, clientTracking, "ON|OFF [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]", "Tells the client when keys that it has read change."},
	{"client|caching", 3, perClient, noKeys, clientCaching, "YES|NO", "Says whether to track the keys of the next command."},
	{"client|getredir", 2, perClient, noKeys, clientGetRedirect, "", "Returns the client that gets this one's invalidations."},
	{"client|trackinginfo", 2, perClient, noKeys, clientTrackingInfo, "", "Describes the connection's tracking."},
}}

const publishes = server.PubSub | server.MayReplicate | anytime | fast

var publishCommands = family{"pubsub", acl.PubSub, []spec{
	{"publish", 3, publishes, noKeys, publishBy((*server.Server).Publish), "channel message", "Sends a message to subscribers, also those of replicas and of a whole cluster."},
	{"spublish", 3, publishes, noKeys, publishBy((*server.Server).PublishShard), "channel message", "PUBLISH for the subscribers of SSUBSCRIBE."},
}}

func echo(s *Session, args [][]byte) error {
	s.Bulk(args[1])
	return nil
}

func publishBy(deliver func(s *server.Server, channel, message []byte) int) Handler {
	return func(s *Session, args [][]byte) error {
		if c := s.engine.cluster; c == nil || s.applying || s.running.name == "spublish" || !c.Relay(args[1], args[2]) {
			s.engine.effects.encode(AnyDB, s.running.wireName, args[1:])
		}
		return s.count(deliver(s.engine.server, args[1], args[2]))
	}
}
