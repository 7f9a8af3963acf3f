package api

import (
	"cmp"
	"strconv"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

// records writes the maps of SENTINEL MASTER, REPLICAS and SENTINELS. Clients
// read some fields by position and others by their mere presence, so the
// fields and their order are exactly Redis's.
type records struct {
	w       *resp.Writer
	backend view.Backend
	now     time.Time
	start   int // where the open record begins
	fields  int
}

func (a api) records(c *server.Conn) *records {
	return &records{w: &c.Writer, backend: a.backend, now: time.Now()}
}

func (r *records) primary(g *view.Group) {
	r.open(g.Name, &g.Primary.Instance)
	r.optional("failover-state", g.FailoverState)
	r.health(g, &g.Primary.Instance, g.ObjectivelyDownSince)
	r.node(&g.Primary)
	r.text("config-epoch", strconv.FormatUint(g.ConfigEpoch, 10))
	r.number("num-slaves", int64(len(g.Replicas)))
	r.number("num-other-sentinels", int64(len(g.Peers)))
	r.number("quorum", int64(g.Settings.Quorum))
	r.number("failover-timeout", g.Settings.FailoverTimeoutMs)
	r.number("parallel-syncs", int64(g.Settings.ParallelSyncs))
	r.optional("notification-script", g.Settings.NotificationScript)
	r.optional("client-reconfig-script", g.Settings.ClientReconfigScript)
	r.close()
}

func (r *records) replica(g *view.Group, n *view.Node) {
	link := "err"
	if n.LinkUp {
		link = "ok"
	}
	r.open(n.Addr(), &n.Instance)
	r.health(g, &n.Instance, time.Time{})
	r.node(n)
	r.number("master-link-down-time", n.LinkDownMs)
	r.text("master-link-status", link)
	r.text("master-host", cmp.Or(n.UpstreamHost, "?"))
	r.number("master-port", int64(n.UpstreamPort))
	r.number("slave-priority", int64(n.Priority))
	r.number("slave-repl-offset", n.Offset)
	r.number("replica-announced", 1) // the others are not listed
	r.close()
}

func (r *records) peer(g *view.Group, p *view.Peer) {
	r.open(p.RunID, &p.Instance)
	r.health(g, &p.Instance, time.Time{})
	r.silence("last-hello-message", p.LastHello)
	r.text("voted-leader", cmp.Or(p.VotedFor, "?"))
	r.text("voted-leader-epoch", strconv.FormatUint(p.VotedEpoch, 10))
	r.close()
}

func (r *records) open(name string, in *view.Instance) {
	r.start, r.fields = r.w.Len(), 0
	r.text("name", name)
	r.text("ip", in.Host)
	r.number("port", int64(in.Port))
	r.text("runid", in.RunID)
	r.text("flags", in.Flags)
	r.number("link-pending-commands", int64(in.PendingCommands))
	r.number("link-refcount", 1)
}

func (r *records) health(g *view.Group, in *view.Instance, objectivelyDownSince time.Time) {
	r.number("last-ping-sent", millisSince(r.now, in.PingSent))
	r.silence("last-ok-ping-reply", in.LastOKReply)
	r.silence("last-ping-reply", in.LastReply)
	if in.Down() {
		r.number("s-down-time", millisSince(r.now, in.DownSince))
	}
	if !objectivelyDownSince.IsZero() {
		r.number("o-down-time", millisSince(r.now, objectivelyDownSince))
	}
	r.number("down-after-milliseconds", g.Settings.DownAfterMs)
}

func (r *records) node(n *view.Node) {
	r.number("info-refresh", millisSince(r.now, n.InfoAt))
	r.text("role-reported", n.Role)
	r.silence("role-reported-time", n.RoleSince)
}

func (r *records) close() { r.w.InsertHeader(r.start, resp.KindMap, r.fields) }

func (r *records) text(name, value string) {
	r.w.Field(name, value)
	r.fields++
}

func (r *records) optional(name, value string) {
	if value != "" {
		r.text(name, value)
	}
}

func (r *records) number(name string, value int64) {
	r.w.BulkString(name)
	r.w.BulkInt(value)
	r.fields++
}

// silence counts from the sentinel's start if there never was an event, since
// 0 would tell an alert that it has only just happened.
func (r *records) silence(name string, last time.Time) {
	if last.IsZero() {
		last = r.backend.Status().Started
	}
	r.number(name, millisSince(r.now, last))
}

// millisSince is 0 for the zero time.
func millisSince(now, then time.Time) int64 {
	if then.IsZero() {
		return 0
	}
	return max(now.Sub(then), 0).Milliseconds()
}
