package config

import (
	"strings"

	"github.com/picket-ha/picket/internal/conffile"
)

// dataDirectives are the directives of redis.conf that concern data. Redis Sentinel is
// the same program as the server, so it accepts them all, and writes some of them.
const dataDirectives = `
active-defrag-cycle-max active-defrag-cycle-min active-defrag-ignore-bytes active-defrag-max-scan-fields
active-defrag-threshold-lower active-defrag-threshold-upper active-expire-effort activedefrag activerehashing
aof-load-truncated aof-rewrite-incremental-fsync aof-timestamp-enabled aof-use-rdb-preamble
appenddirname appendfilename appendfsync appendonly auto-aof-rewrite-min-size auto-aof-rewrite-percentage
cluster-allow-pubsubshard-when-down cluster-allow-reads-when-down cluster-allow-replica-migration
cluster-announce-bus-port cluster-announce-hostname cluster-announce-ip cluster-announce-port cluster-announce-tls-port
cluster-config-file cluster-enabled cluster-link-sendbuf-limit cluster-migration-barrier cluster-node-timeout cluster-port
cluster-preferred-endpoint-type cluster-replica-no-failover|cluster-slave-no-failover
cluster-replica-validity-factor|cluster-slave-validity-factor cluster-require-full-coverage
cluster-announce-client-ipv4 cluster-announce-client-ipv6 cluster-announce-human-nodename cluster-blacklist-ttl
cluster-slot-stats-enabled dual-channel-replication-enabled events-per-io-thread prefetch-batch-max-size unixsocketgroup
aof-disable-auto-gc loadmodule availability-zone busy-reply-threshold|lua-time-limit databases dbfilename dynamic-hz
enable-debug-command enable-module-command enable-protected-configs extended-redis-compatibility
hash-max-listpack-entries|hash-max-ziplist-entries hash-max-listpack-value|hash-max-ziplist-value
hide-user-data-from-log hll-sparse-max-bytes hz ignore-warnings io-threads io-threads-do-reads
latency-monitor-threshold latency-tracking latency-tracking-info-percentiles
lazyfree-lazy-eviction lazyfree-lazy-expire lazyfree-lazy-server-del lazyfree-lazy-user-del lazyfree-lazy-user-flush
lfu-decay-time lfu-log-factor list-compress-depth list-max-listpack-size|list-max-ziplist-size locale-collate
masterauth|primaryauth masteruser|primaryuser max-new-connections-per-cycle max-new-tls-connections-per-cycle
maxmemory maxmemory-clients maxmemory-eviction-tenacity maxmemory-policy maxmemory-samples
min-replicas-max-lag|min-slaves-max-lag min-replicas-to-write|min-slaves-to-write
no-appendfsync-on-rewrite notify-keyspace-events propagation-error-behavior
rdb-del-sync-files rdb-save-incremental-fsync rdbchecksum rdbcompression
repl-backlog-size repl-backlog-ttl repl-disable-tcp-nodelay repl-diskless-load repl-diskless-sync
repl-diskless-sync-delay repl-diskless-sync-max-replicas repl-ping-replica-period|repl-ping-slave-period repl-timeout
replica-announce-ip|slave-announce-ip replica-announce-port|slave-announce-port replica-announced
replica-ignore-disk-write-errors replica-ignore-maxmemory|slave-ignore-maxmemory replica-lazy-flush|slave-lazy-flush
replica-priority|slave-priority replica-read-only|slave-read-only replica-serve-stale-data|slave-serve-stale-data
sanitize-dump-payload save set-max-intset-entries set-max-listpack-entries set-max-listpack-value
shutdown-on-sigint shutdown-on-sigterm shutdown-timeout slowlog-log-slower-than slowlog-max-len socket-mark-id
stop-writes-on-bgsave-error stream-node-max-bytes stream-node-max-entries tls-cluster tracking-table-max-keys
zset-max-listpack-entries|zset-max-ziplist-entries zset-max-listpack-value|zset-max-ziplist-value`

// withDataDirectives adds, as having no effect, the dataDirectives that t lacks.
func withDataDirectives(t conffile.Table[Config]) conffile.Table[Config] {
	for _, o := range conffile.NoEffect(func(c *Config) *conffile.Ignored { return &c.Ignored }, strings.Fields(dataDirectives)...) {
		if t.Lookup(o.Name) == nil {
			t = append(t, o)
		}
	}
	return t
}
