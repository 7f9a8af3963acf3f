package sentinel

import (
	"log/slog"
	"time"

	"github.com/picket-ha/picket/failover"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// refusalRepeat keeps a repair, which is tried several times a second, from flooding the log.
const refusalRepeat = time.Minute

// refusalLog says why one node did not carry out its orders.
type refusalLog struct {
	log   *slog.Logger
	group string

	action   failover.Action
	cause    string
	loggedAt time.Time
}

func (r *refusalLog) note(done wire.OrderResult) {
	o := done.Order
	switch {
	case o.Action == failover.Inspect: // the node's health says as much
	case done.Err == nil:
		r.loggedAt = time.Time{}
	case o.Action != r.action || done.Err.Error() != r.cause || time.Since(r.loggedAt) >= refusalRepeat:
		r.action, r.cause, r.loggedAt = o.Action, done.Err.Error(), time.Now()
		r.log.Warn("a node did not carry out an order", "group", r.group, "node", o.Node, "order", o.Action.String(), "cause", r.cause)
	}
}
