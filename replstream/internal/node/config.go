package node

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/daemon"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/cluster"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

// Config holds every directive of a node.
type Config struct {
	Daemon      daemon.Config
	Server      server.Config
	Data        command.Config
	Persistence persistence.Config
	Replication replication.Config
	Cluster     cluster.Config

	Renames         [][]string
	ShutdownTimeout time.Duration
	Ignored         conffile.Ignored
}

// Options lists the directives of Config.
var Options = slices.Concat(
	conffile.Embed(server.Options, func(c *Config) *server.Config { return &c.Server }),
	conffile.Embed(daemon.Table, func(c *Config) *daemon.Config { return &c.Daemon }),
	conffile.Embed(command.Options, func(c *Config) *command.Config { return &c.Data }),
	conffile.Embed(persistence.Options, func(c *Config) *persistence.Config { return &c.Persistence }),
	conffile.Embed(replication.Options, func(c *Config) *replication.Config { return &c.Replication }),
	conffile.Embed(cluster.Options, func(c *Config) *cluster.Config { return &c.Cluster }),
	conffile.Table[Config]{
		{
			Name: "rename-command", Args: "NAME NEW-NAME", Secret: true,
			Doc:   "Let clients call a command only by another name; `\"\"` disables it.",
			Value: conffile.Lines(func(c *Config) *[][]string { return &c.Renames }, 2, 2),
		},
		{
			Name: "shutdown-timeout", Args: "SECONDS", Default: "10", Mutable: true,
			Doc:   "How long a primary that is stopping waits for its replicas to confirm its last writes.",
			Value: conffile.Duration(func(c *Config) *time.Duration { return &c.ShutdownTimeout }, time.Second, 0, math.MaxInt32),
		},
		{
			Name: "loadmodule", Doc: "Modules are not supported: a config that asks for it is refused.",
			Value: conffile.Value[Config]{
				MinArgs: 1, MaxArgs: conffile.Many,
				Set: func(*Config, []string) error {
					return errors.New("Modules are not supported; remove the line, or keep this node on Redis")
				},
				Get: func(*Config) [][]string { return nil },
			},
		},
	},
	conffile.NoEffect(func(c *Config) *conffile.Ignored { return &c.Ignored }, withoutEffect...),
)

// withoutEffect lists Redis's and Valkey's directives that tune what a node does not have.
var withoutEffect = []string{
	// Encodings, the allocator and the event loop.
	"hash-max-listpack-entries|hash-max-ziplist-entries 512", "hash-max-listpack-value|hash-max-ziplist-value 64",
	"list-max-listpack-size|list-max-ziplist-size -2", "list-compress-depth 0",
	"set-max-intset-entries 512", "set-max-listpack-entries 128", "set-max-listpack-value 64",
	"zset-max-listpack-entries|zset-max-ziplist-entries 128", "zset-max-listpack-value|zset-max-ziplist-value 64",
	"hll-sparse-max-bytes 3000", "stream-node-max-bytes 4096", "stream-node-max-entries 100",
	"activedefrag no", "active-defrag-cycle-max 25", "active-defrag-cycle-min 1", "active-defrag-ignore-bytes 104857600",
	"active-defrag-max-scan-fields 1000", "active-defrag-threshold-lower 10", "active-defrag-threshold-upper 100",
	"active-expire-effort 1", "activerehashing yes", "hz 10", "dynamic-hz yes", "io-threads 1", "io-threads-do-reads no",
	"lazyfree-lazy-eviction no", "lazyfree-lazy-expire no", "lazyfree-lazy-server-del no",
	"lazyfree-lazy-user-del no", "lazyfree-lazy-user-flush no",
	"maxmemory-clients 0", "maxmemory-eviction-tenacity 10", "sanitize-dump-payload no",
	"events-per-io-thread 2", "prefetch-batch-max-size 16", "max-new-connections-per-cycle 10", "max-new-tls-connections-per-cycle 1",

	// Persistence.
	"rdbcompression yes", "rdbchecksum yes", "rdb-del-sync-files no", "rdb-save-incremental-fsync yes",
	"aof-use-rdb-preamble yes", "aof-timestamp-enabled no", "aof-rewrite-incremental-fsync yes",
	"aof-disable-auto-gc no", "no-appendfsync-on-rewrite no",

	// Replication.
	"repl-backlog-ttl 3600", "repl-disable-tcp-nodelay no", "repl-diskless-load disabled",
	"replica-lazy-flush|slave-lazy-flush no", "replica-ignore-maxmemory|slave-ignore-maxmemory yes",
	"replica-ignore-disk-write-errors no", "propagation-error-behavior ignore", "dual-channel-replication-enabled no",

	// Redis Cluster's bus and its elections.
	"cluster-port 0", "cluster-announce-bus-port 0", "cluster-link-sendbuf-limit 0", "cluster-migration-barrier 1",
	"cluster-allow-pubsubshard-when-down yes", "cluster-allow-replica-migration yes",
	"cluster-replica-no-failover|cluster-slave-no-failover no", "cluster-replica-validity-factor|cluster-slave-validity-factor 10",
	"cluster-blacklist-ttl 60", "cluster-slot-stats-enabled no", "cluster-announce-human-nodename",
	"cluster-announce-client-ipv4", "cluster-announce-client-ipv6",

	// The process.
	"bind-source-addr", "socket-mark-id 0", "ignore-warnings", "locale-collate",
	"enable-module-command no", "enable-protected-configs no",
	"latency-monitor-threshold 0", "latency-tracking yes", "latency-tracking-info-percentiles 50 99 99.9",
	"shutdown-on-sigint default", "shutdown-on-sigterm default",
	"unixsocketgroup", "availability-zone", "extended-redis-compatibility no", "hide-user-data-from-log yes",
}

// LoadConfig reads a config, and checks what no single line shows.
func LoadConfig(source conffile.Source) (Config, conffile.Report, error) {
	cfg, report, err := Options.Load(source)
	if err == nil {
		err = cfg.checkCluster()
	}
	if err == nil && len(cfg.Renames) > 0 {
		err = rename(Commands(), cfg.Renames)
	}
	return cfg, report, err
}

func rename(table *server.Table, renames [][]string) error {
	for i, pair := range renames {
		// Hardened configs disable commands that a node never had.
		if pair[1] == "" && command.Unsupported([]byte(pair[0])) != "" {
			continue
		}
		if slices.ContainsFunc(renames[:i], func(earlier []string) bool { return slices.Equal(earlier, pair) }) {
			continue
		}
		if err := table.Rename(pair[0], pair[1]); err != nil {
			return fmt.Errorf("rename-command %s: %w", conffile.Quote(pair[0]), err)
		}
	}
	return nil
}
