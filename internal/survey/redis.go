package survey

import (
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/human"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/view"
)

// readRecords builds from a Redis Sentinel's records what a Picket sentinel reports.
func readRecords(conn *Conn, only string) (groups []*view.Group, err error) {
	reply, err := conn.Do("SENTINEL", "MASTERS")
	if err != nil {
		return nil, err
	}
	for _, item := range reply.Items {
		r := newRecord(item)
		if only != "" && r.Info["name"] != only {
			continue
		}
		g := r.group()
		switch err := readMembers(conn, g); {
		case err == nil:
			groups = append(groups, g)
		case !IsNoSuchGroup(err): // else it was removed just now
			return nil, err
		}
	}
	return groups, nil
}

func readMembers(conn *Conn, g *view.Group) error {
	replicas, err := conn.Do("SENTINEL", "REPLICAS", g.Name)
	if err != nil {
		return err
	}
	for _, item := range replicas.Items {
		g.Replicas = append(g.Replicas, newRecord(item).replica())
	}
	peers, err := conn.Do("SENTINEL", "SENTINELS", g.Name)
	for _, item := range peers.Items {
		r := newRecord(item)
		g.Peers = append(g.Peers, view.Peer{Instance: r.instance(), LastHello: r.ago("last-hello-message"), SaysDown: r.flag("master_down")})
	}
	return err
}

// record describes one instance, as of now.
type record struct {
	Info
	now time.Time
}

func newRecord(v resp.Value) record { return record{pairs(v), time.Now()} }

func (r record) flag(name string) bool {
	return slices.Contains(strings.Split(r.Info["flags"], ","), name)
}

func (r record) ago(name string) time.Time {
	if !r.Has(name) {
		return time.Time{}
	}
	return r.now.Add(-time.Duration(r.Int(name)) * time.Millisecond)
}

func (r record) instance() view.Instance {
	return view.Instance{
		Host: r.Info["ip"], Port: int(r.Int("port")), RunID: r.Info["runid"], Flags: r.Info["flags"],
		Connected: !r.flag("disconnected"), LastOKReply: r.ago("last-ok-ping-reply"), DownSince: r.ago("s-down-time"),
	}
}

func (r record) group() *view.Group {
	return &view.Group{
		Name: r.Info["name"], Primary: view.Node{Instance: r.instance(), Role: r.Info["role-reported"], Announced: true},
		Replicas: []view.Node{}, Peers: []view.Peer{}, Problems: []view.Problem{},
		ConfigEpoch: uint64(max(r.Int("config-epoch"), 0)), ObjectivelyDownSince: r.ago("o-down-time"),
		FailoverState: r.Info["failover-state"],
		Settings: view.Settings{
			Quorum: int(r.Int("quorum")), DownAfterMs: r.Int("down-after-milliseconds"),
			FailoverTimeoutMs: r.Int("failover-timeout"), ParallelSyncs: int(r.Int("parallel-syncs")), Durability: "async",
			NotificationScript: r.Info["notification-script"], ClientReconfigScript: r.Info["client-reconfig-script"],
		},
	}
}

func (r record) replica() view.Node {
	n := view.Node{
		Instance: r.instance(), Role: r.Info["role-reported"], Announced: true,
		LinkUp: r.Info["master-link-status"] == "ok", LinkDownMs: r.Int("master-link-down-time"),
		Priority: int(r.Int("slave-priority")), Offset: r.Int("slave-repl-offset"),
	}
	if host := r.Info["master-host"]; host != "?" {
		n.UpstreamHost, n.UpstreamPort = host, int(r.Int("master-port"))
	}
	return n
}

// judgeReplicas fills in what Redis Sentinel knows but does not say: each
// replica's lag, and why it would be passed over.
func judgeReplicas(g *view.Group, now time.Time) {
	primary := ParseInfo(g.Primary.Info)
	followers := primary.Followers()
	g.Primary.Offset = primary.Int("master_repl_offset")
	allowedMs := 10 * g.Settings.DownAfterMs
	if g.Primary.Down() {
		allowedMs += now.Sub(g.Primary.DownSince).Milliseconds()
	}
	for i := range g.Replicas {
		n := &g.Replicas[i]
		n.LagBytes = max(g.Primary.Offset-max(n.Offset, followers[n.Addr()].Int("offset")), 0)
		switch {
		case n.Down():
			n.Unfit = "is down"
		case !n.Connected:
			n.Unfit = "does not answer"
		case n.Priority == 0:
			n.Unfit = "has replica-priority 0"
		case n.LinkDownMs > allowedMs:
			n.Unfit = "is outdated: its link has been down for " + human.Millis(n.LinkDownMs)
		}
	}
}
