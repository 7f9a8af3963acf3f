package node

import (
	"net"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/picket-ha/picket/replstream/internal/cluster"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// collector reads the node's figures at each scrape, so that commands pay nothing
// for them. docs/reference/metrics.md lists the metrics.
type collector struct{ node *Node }

// Describe describes nothing, which lets the set of series vary with the role.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(ch chan<- prometheus.Metric) {
	n, out := c.node, scrape{ch}
	n.engine.Lock()
	if n.life.Err() != nil { // the data may have been freed
		n.engine.Unlock()
		return
	}
	data, disk, repl, limit := n.engine.Stats(), n.disk.Status(), n.repl.Status(), n.cfg.Data.MaxMemory
	var shards cluster.Status
	if n.cluster != nil {
		shards = n.cluster.Status()
	}
	n.engine.Unlock()

	clients := n.server.Stats()
	out.gauge("clients", "Connected clients, without replicas.", float64(clients.Clients))
	out.counter("commands_total", "Commands processed.", clients.Commands)
	out.counter("error_replies_total", "Error replies sent.", clients.Errors)
	out.gauge("memory_limit_bytes", "The maxmemory directive; 0 is no limit.", float64(limit))
	out.data(&data)
	out.persistence(&disk)
	out.replication(&repl)
	out.supervision(&repl)
	if n.cluster != nil {
		out.cluster(&shards)
	}
}

type scrape struct{ ch chan<- prometheus.Metric }

// send takes a label's name and value, or neither.
func (s scrape) send(kind prometheus.ValueType, name, help string, value float64, label []string) {
	names, values := label[:len(label)/2], label[len(label)/2:]
	s.ch <- prometheus.MustNewConstMetric(prometheus.NewDesc("picket_node_"+name, help, names, nil), kind, value, values...)
}

func (s scrape) gauge(name, help string, value float64, label ...string) {
	s.send(prometheus.GaugeValue, name, help, value, label)
}

func (s scrape) counter(name, help string, value int64, label ...string) {
	s.send(prometheus.CounterValue, name, help, float64(value), label)
}

func (s scrape) flag(name, help string, value bool) {
	if value {
		s.gauge(name, help, 1)
	} else {
		s.gauge(name, help, 0)
	}
}

func (s scrape) data(data *command.Stats) {
	s.gauge("memory_used_bytes", "What the data takes.", float64(data.UsedBytes))
	s.counter("expired_keys_total", "Keys deleted at their deadline.", data.ExpiredKeys)
	s.counter("evicted_keys_total", "Keys deleted for maxmemory.", data.EvictedKeys)
	for _, db := range data.Databases {
		s.gauge("keys", "Keys in a database.", float64(db.Keys), "db", strconv.Itoa(db.Number))
	}
}

func (s scrape) persistence(disk *persistence.Status) {
	s.gauge("unsaved_changes", "Changes since the last snapshot.", float64(disk.Changes))
	s.gauge("last_save_timestamp_seconds", "When the last snapshot was saved, or the node started.", float64(disk.SavedAt.Unix()))
	s.gauge("aof_bytes", "The size of the append-only file.", float64(disk.LogBytes))
	s.gauge("set_aside_bytes", "The size of the data that was set aside before a full sync; 0 if there is none.", float64(disk.SetAside.Bytes))
	s.flag("disk_failing", "1 if the last save, rewrite or append failed.", disk.Save.Err != nil || disk.Rewrite.Err != nil || disk.AppendErr != nil)
}

func (s scrape) replication(r *replication.Status) {
	primary := r.Config.Primary == replication.Address{}
	if s.flag("primary", "1 on a primary, 0 on a replica.", primary); !primary {
		s.flag("link_up", "1 if a replica is following its primary.", r.Link.Up)
	}
	s.gauge("replication_offset_bytes", "The position in the replication stream.", float64(r.Offset))
	s.gauge("backlog_bytes", "How much of the stream is kept.", float64(r.BacklogBytes))
	s.gauge("backlog_size_bytes", "The repl-backlog-size directive.", float64(r.Config.BacklogBytes))
	const syncs = "Requests of replicas by outcome; a refused partial sync also counts as a full one."
	s.counter("syncs_total", syncs, r.Syncs.Full, "kind", "full")
	s.counter("syncs_total", syncs, r.Syncs.Partial, "kind", "partial")
	s.counter("syncs_total", syncs, r.Syncs.PartialRefused, "kind", "partial_refused")
	s.gauge("replicas", "Attached replicas.", float64(len(r.Replicas)))

	// A replica that has reconnected is listed twice until its old link times out.
	latest := map[string]replication.ReplicaStatus{}
	for _, rep := range r.Replicas {
		latest[net.JoinHostPort(rep.Host, strconv.Itoa(rep.Port))] = rep
	}
	for addr, rep := range latest {
		s.gauge("replica_lag_bytes", "How much of the stream a replica has not acknowledged.", float64(r.Offset-rep.Offset), "replica", addr)
		s.gauge("replica_lag_seconds", "The time since a replica's last acknowledgement.", rep.Silence.Seconds(), "replica", addr)
	}
}

func (s scrape) supervision(r *replication.Status) {
	s.gauge("epoch", "The highest epoch that the node has accepted.", float64(r.Epoch))
	s.flag("fenced", "1 while a sentinel has frozen the node.", r.Fenced)
	s.flag("intact", "1 if the node holds all that it ever acknowledged.", r.Intact)
	s.flag("writable", "1 on a primary that neither a fence nor its lease stops.", r.Writable)
	s.gauge("lease_seconds", "What remains of a primary's lease.", r.Lease.Seconds())
	s.gauge("quorum_members", "Nodes in the quorum; 0 without quorum durability.", float64(len(r.Entry.Members)))
}
