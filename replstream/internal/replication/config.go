package replication

import (
	"errors"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/respclient"
)

// Address names a primary. The zero value names none.
type Address struct {
	Host string `json:"host"`
	Port int    `json:"port"`
}

func (a Address) String() string { return net.JoinHostPort(a.Host, strconv.Itoa(a.Port)) }

func (a Address) same(other Address) bool {
	return a.Port == other.Port && strings.EqualFold(a.Host, other.Host)
}

// parseAddress reads the arguments of REPLICAOF.
func parseAddress(host, port string) (Address, error) {
	if strings.EqualFold(host, "no") && strings.EqualFold(port, "one") {
		return Address{}, nil
	}
	number, err := conffile.ParseInt(port, 0, math.MaxUint16)
	if err != nil {
		return Address{}, errors.New("Invalid master port")
	}
	if host == "" {
		return Address{}, errBadHost
	}
	return Address{host, int(number)}, checkHost(host)
}

var errBadHost = errors.New("not a host name or an IP address")

// checkHost keeps out what could forge a line or a field of INFO.
func checkHost(host string) error {
	odd := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`,="'`, r) }
	if len(host) > 255 || strings.ContainsFunc(host, odd) {
		return errBadHost
	}
	return nil
}

// Config holds the directives of this package. Options describes each.
type Config struct {
	Primary        Address
	User, Password string
	AnnounceHost   string
	AnnouncePort   int
	Announced      bool
	Priority       int
	ReadOnly       bool
	ServeStale     bool

	BacklogBytes        int64
	PingPeriod, Timeout time.Duration
	Diskless            bool
	DisklessDelay       time.Duration
	DisklessMaxReplicas int
	MinReplicas         int
	MinReplicasMaxLag   time.Duration

	Supervised bool
}

// Auth returns the command by which this node logs in to another, or nil.
func (c Config) Auth() []string {
	if c.Password == "" {
		return nil
	}
	return respclient.AuthCommand(c.User, c.Password)
}

// Options lists the directives of Config.
var Options = conffile.Table[Config]{
	{
		Name: "replicaof", Aliases: []string{"slaveof"}, Args: "HOST PORT",
		Doc: "Start as a replica of this primary.",
		Value: conffile.Value[Config]{
			MinArgs: 2, MaxArgs: 2,
			Set: func(c *Config, args []string) (err error) {
				c.Primary, err = parseAddress(args[0], args[1])
				return err
			},
			Get: func(c *Config) [][]string {
				if c.Primary == (Address{}) {
					return nil
				}
				return [][]string{{c.Primary.Host, strconv.Itoa(c.Primary.Port)}}
			},
		},
	},
	{
		Name: "masteruser", Aliases: []string{"primaryuser"}, Args: "NAME", Mutable: true,
		Doc:   "The ACL user as which a replica logs in to its primary.",
		Value: conffile.String(func(c *Config) *string { return &c.User }),
	},
	{
		Name: "masterauth", Aliases: []string{"primaryauth"}, Args: "PASSWORD", Mutable: true, Secret: true,
		Doc:   "The password with which a replica logs in to its primary.",
		Value: conffile.String(func(c *Config) *string { return &c.Password }),
	},
	{
		Name: "replica-announce-ip", Aliases: []string{"slave-announce-ip"}, Args: "HOST", Mutable: true,
		Doc: "The address or host name under which the primary lists this replica.",
		Value: conffile.String(func(c *Config) *string { return &c.AnnounceHost }).
			Check(func(args []string) error { return checkHost(args[0]) }),
	},
	{
		Name: "replica-announce-port", Aliases: []string{"slave-announce-port"}, Default: "0", Mutable: true,
		Doc:   "The port under which the primary lists this replica; 0 is the port that it listens on.",
		Value: conffile.Int(func(c *Config) *int { return &c.AnnouncePort }, 0, math.MaxUint16),
	},
	{
		Name: "replica-announced", Default: "yes", Mutable: true,
		Doc:   "Let sentinels name this replica to their clients.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Announced }),
	},
	{
		Name: "replica-priority", Aliases: []string{"slave-priority"}, Default: "100", Mutable: true,
		Doc:   "Sentinels prefer the lowest; 0 is never promoted.",
		Value: conffile.Int(func(c *Config) *int { return &c.Priority }, 0, math.MaxInt32),
	},
	{
		Name: "replica-read-only", Aliases: []string{"slave-read-only"}, Default: "yes", Mutable: true,
		Doc:   "Refuse writes on a replica. With `no`, a replica takes writes but does not pass them on.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.ReadOnly }),
	},
	{
		Name: "replica-serve-stale-data", Aliases: []string{"slave-serve-stale-data"}, Default: "yes", Mutable: true,
		Doc:   "Answer reads while the link to the primary is down.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.ServeStale }),
	},
	{
		Name: "repl-backlog-size", Default: "1mb", Mutable: true,
		Doc:   "How much of the stream to keep, so that a replica can resume without a full sync.",
		Value: conffile.Bytes(func(c *Config) *int64 { return &c.BacklogBytes }, 1, math.MaxInt64),
	},
	{
		Name: "repl-ping-replica-period", Aliases: []string{"repl-ping-slave-period"}, Args: "SECONDS", Default: "10", Mutable: true,
		Doc:   "How often a primary shows its replicas that it is alive.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.PingPeriod }, time.Second, 1, math.MaxInt32),
	},
	{
		Name: "repl-timeout", Args: "SECONDS", Default: "60", Mutable: true,
		Doc:   "Either end drops a link that has been silent for this long.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.Timeout }, time.Second, 1, math.MaxInt32),
	},
	{
		Name: "repl-diskless-sync", Default: "yes", Mutable: true,
		Doc:   "Send a full sync straight to the socket, instead of through a temporary file.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Diskless }),
	},
	{
		Name: "repl-diskless-sync-delay", Args: "SECONDS", Default: "0", Mutable: true,
		Doc:   "Wait this long for more replicas to share one snapshot.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.DisklessDelay }, time.Second, 0, math.MaxInt32),
	},
	{
		Name: "repl-diskless-sync-max-replicas", Default: "0", Mutable: true,
		Doc:   "End `repl-diskless-sync-delay` early once this many replicas are waiting; 0 is never.",
		Value: conffile.Int(func(c *Config) *int { return &c.DisklessMaxReplicas }, 0, math.MaxInt32),
	},
	{
		Name: "min-replicas-to-write", Aliases: []string{"min-slaves-to-write"}, Default: "0", Mutable: true,
		Doc:   "Refuse writes with `-NOREPLICAS` while fewer replicas are keeping up.",
		Value: conffile.Int(func(c *Config) *int { return &c.MinReplicas }, 0, math.MaxInt32),
	},
	{
		Name: "min-replicas-max-lag", Aliases: []string{"min-slaves-max-lag"}, Args: "SECONDS", Default: "10", Mutable: true,
		Doc:   "A replica is keeping up if it has acknowledged within this time.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.MinReplicasMaxLag }, time.Second, 0, math.MaxInt32),
	},
	{
		Name: "supervised-by-sentinel", Default: "no", Mutable: true, Extension: true,
		Doc:   "As a primary, take writes only under a lease from Picket sentinels.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.Supervised }),
	},
}
