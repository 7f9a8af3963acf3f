package node

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

func (n *Node) info(s *command.Session, args [][]byte) error {
	in, data, repl := n.server.NewInfo(args), n.engine.Stats(), n.repl.Status()
	if in.Section("Server") {
		in.AddServer(n.runID, n.file.path)
	}
	if in.Section("Clients") {
		in.AddClients()
		in.Field("tracking_clients", data.TrackingClients)
	}
	if in.Section("Memory") {
		n.addMemory(in, &data, &repl)
	}
	if in.Section("Persistence") {
		n.addPersistence(in)
	}
	if in.Section("Stats") {
		addStats(in, &data, repl.Syncs)
	}
	if in.Section("Replication") {
		addReplication(in, &repl)
	}
	if in.Section("Picket") {
		n.repl.EachField(in.Field)
		if n.cluster != nil {
			in.Field(protocol.FieldShardID, n.cluster.ShardID())
		}
	}
	if in.Section("CPU") {
		in.AddCPU()
	}
	if in.ExtraSection("Commandstats") {
		in.AddCommandStats()
	}
	if in.Section("Errorstats") {
		in.AddErrorStats()
	}
	if in.Section("Cluster") {
		in.Field("cluster_enabled", n.cluster != nil)
	}
	if in.Section("Keyspace") {
		for _, db := range data.Databases {
			in.Field("db"+strconv.Itoa(db.Number), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", db.Keys, db.Expiring, db.AverageTTLMs))
		}
	}
	s.Verbatim("txt", in.String())
	return nil
}

func (n *Node) addMemory(in *server.Info, data *command.Stats, repl *replication.Status) {
	size := func(name string, bytes int64) {
		in.Field(name, bytes)
		in.Field(name+"_human", human(bytes))
	}
	n.peakBytes = max(n.peakBytes, data.UsedBytes)
	size("used_memory", data.UsedBytes)
	if resident, ok := residentBytes(); ok {
		size("used_memory_rss", resident)
	}
	size("used_memory_peak", n.peakBytes)
	size("maxmemory", n.cfg.Data.MaxMemory)
	in.Field("maxmemory_policy", n.cfg.Data.EvictionPolicy)
	in.Field("number_of_cached_scripts", n.engine.CachedScripts())
	in.Field("mem_replication_backlog", repl.BacklogBytes)
}

func human(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for ; size >= 1024; units = units[1:] {
		size /= 1024
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}

// residentBytes is known only where there is a /proc.
func residentBytes() (int64, bool) {
	text, err := os.ReadFile("/proc/self/statm")
	var total, resident int64
	if err == nil {
		_, err = fmt.Sscan(string(text), &total, &resident)
	}
	return resident * int64(os.Getpagesize()), err == nil
}

func seconds(d time.Duration) int64 { return int64(d / time.Second) }

func okOrErr(err error) string {
	if err != nil {
		return "err"
	}
	return "ok"
}

func (n *Node) addPersistence(in *server.Info) {
	p := n.disk.Status()
	in.Field("loading", n.loading)
	in.Field("async_loading", 0)
	in.Field("rdb_changes_since_last_save", p.Changes)
	in.Field("rdb_bgsave_in_progress", p.Save.Running)
	in.Field("rdb_last_save_time", p.SavedAt.Unix())
	in.Field("rdb_last_bgsave_status", okOrErr(p.Save.Err))
	in.Field("rdb_last_bgsave_time_sec", seconds(p.Save.Last))
	in.Field("rdb_current_bgsave_time_sec", seconds(p.Save.Current))
	in.Field("rdb_saves", p.Save.Completions)
	if aside := p.SetAside; aside.Path != "" {
		in.Field("rdb_set_aside_file", aside.Path)
		in.Field("rdb_set_aside_time", aside.At.Unix())
		in.Field("rdb_set_aside_bytes", aside.Bytes)
	}
	in.Field("aof_enabled", p.AppendOnly)
	in.Field("aof_rewrite_in_progress", p.Rewrite.Running)
	in.Field("aof_rewrite_scheduled", p.RewriteScheduled)
	in.Field("aof_last_rewrite_time_sec", seconds(p.Rewrite.Last))
	in.Field("aof_current_rewrite_time_sec", seconds(p.Rewrite.Current))
	in.Field("aof_last_bgrewrite_status", okOrErr(p.Rewrite.Err))
	in.Field("aof_rewrites", p.Rewrite.Completions)
	in.Field("aof_last_write_status", okOrErr(p.AppendErr))
	if p.AppendOnly {
		in.Field("aof_current_size", p.LogBytes)
		in.Field("aof_base_size", p.BaseBytes)
	}
}

func addStats(in *server.Info, data *command.Stats, syncs replication.SyncCounts) {
	in.AddStats()
	in.Field("sync_full", syncs.Full)
	in.Field("sync_partial_ok", syncs.Partial)
	in.Field("sync_partial_err", syncs.PartialRefused)
	in.Field("expired_keys", data.ExpiredKeys)
	in.Field("evicted_keys", data.EvictedKeys)
	in.Field("keyspace_hits", data.KeyspaceHits)
	in.Field("keyspace_misses", data.KeyspaceMisses)
	in.Field("tracking_total_keys", data.TrackedKeys)
	in.Field("tracking_total_prefixes", data.TrackedPrefixes)
}

func addReplication(in *server.Info, r *replication.Status) {
	if r.Config.Primary == (replication.Address{}) {
		in.Field("role", "master")
	} else {
		in.Field("role", "slave")
		addLink(in, r)
	}
	in.Field("connected_slaves", len(r.Replicas))
	if r.GoodReplicas >= 0 {
		in.Field("min_slaves_good_slaves", r.GoodReplicas)
	}
	for i, rep := range r.Replicas {
		in.Field("slave"+strconv.Itoa(i),
			fmt.Sprintf("ip=%s,port=%d,state=%s,offset=%d,lag=%d", rep.Host, rep.Port, rep.State, rep.Offset, seconds(rep.Silence)))
	}
	var firstByte int64
	if r.HasBacklog {
		firstByte = r.Offset - r.BacklogBytes + 1
	}
	in.Field("master_failover_state", "no-failover")
	in.Field("master_replid", r.ID)
	in.Field("master_replid2", r.PreviousID)
	in.Field("master_repl_offset", r.Offset)
	in.Field("second_repl_offset", r.PreviousOffset)
	in.Field("repl_backlog_active", r.HasBacklog)
	in.Field("repl_backlog_size", r.Config.BacklogBytes)
	in.Field("repl_backlog_first_byte_offset", firstByte)
	in.Field("repl_backlog_histlen", r.BacklogBytes)
}

func addLink(in *server.Info, r *replication.Status) {
	status, silence, downFor := "down", int64(-1), int64(-1)
	if r.Link.Up {
		status, silence = "up", seconds(r.Link.Silence)
	} else if !r.Link.DownSince.IsZero() {
		downFor = seconds(time.Since(r.Link.DownSince))
	}
	in.Field("master_host", r.Config.Primary.Host)
	in.Field("master_port", r.Config.Primary.Port)
	in.Field("master_link_status", status)
	in.Field("master_last_io_seconds_ago", silence)
	in.Field("master_sync_in_progress", r.Link.Syncing)
	in.Field("slave_read_repl_offset", r.Offset)
	in.Field("slave_repl_offset", r.Offset)
	if !r.Link.Up {
		in.Field("master_link_down_since_seconds", downFor)
	}
	if r.Link.Problem != "" {
		// Health checks search all of INFO for "role:master", so the text of
		// another server must not be able to supply it.
		in.Field("master_link_error", strings.ReplaceAll(r.Link.Problem, "role:", "role "))
	}
	in.Field("slave_priority", r.Config.Priority)
	in.Field("slave_read_only", r.Config.ReadOnly)
	in.Field("replica_announced", r.Config.Announced)
}
