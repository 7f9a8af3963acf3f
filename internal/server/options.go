package server

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/tlsconf"
)

// Options lists the directives of Config, for each role to embed in its table.
// After a change to a mutable one, call Reconfigure.
var Options = slices.Concat(
	networkOptions,
	accessOptions,
	limitOptions,
	conffile.Embed(tlsconf.Options, func(c *Config) *tlsconf.Config { return &c.TLS }),
	conffile.NoEffect(func(c *Config) *conffile.Ignored { return &c.Ignored }, append([]string{"tcp-backlog 511"}, tlsconf.WithoutEffect...)...),
)

// DefaultConfig returns Redis's defaults.
func DefaultConfig() Config { return Options.Defaults() }

var networkOptions = conffile.Table[Config]{
	{
		Name: "port", Args: "PORT", Default: "6379",
		Doc:   "The plain TCP port. 0 turns it off; with no `tls-port` or `unixsocket` either, the kernel picks a free port.",
		Value: conffile.Int(func(c *Config) *int { return &c.Port }, 0, math.MaxUint16),
	},
	{
		Name: "tls-port", Args: "PORT", Default: "0",
		Doc:   "The TLS port; 0 is off.",
		Value: conffile.Int(func(c *Config) *int { return &c.TLSPort }, 0, math.MaxUint16),
	},
	{
		Name: "bind", Args: "ADDRESS...", Default: "* -::*",
		Doc:   "The addresses to listen on. `*` and `::*` are all of IPv4 and IPv6. One that starts with `-` is skipped if the machine lacks it.",
		Value: conffile.Words(func(c *Config) *[]string { return &c.Bind }),
	},
	{
		Name: "unixsocket", Args: "PATH",
		Doc:   "A Unix socket to listen on as well.",
		Value: conffile.String(func(c *Config) *string { return &c.UnixSocket }),
	},
	{
		Name: "unixsocketperm", Default: "0",
		Doc: "The socket's permissions; 0 leaves them to the umask.",
		Value: conffile.Scalar(func(c *Config) *fs.FileMode { return &c.UnixSocketPerm }, "OCTAL", parsePermissions,
			func(mode fs.FileMode) string { return strconv.FormatUint(uint64(mode), 8) }),
	},
	{
		Name: "tcp-keepalive", Default: "300", Mutable: true,
		Doc:   "Probe a client that has been silent this long; 0 is off.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.TCPKeepAlive }, time.Second, 0, math.MaxInt32),
	},
}

var accessOptions = conffile.Table[Config]{
	{
		Name: "protected-mode", Default: "yes", Mutable: true,
		Doc:   "Refuse clients on other machines while the default user has no password.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.ProtectedMode }),
	},
	{
		Name: "requirepass", Args: "PASSWORD", Mutable: true, Secret: true,
		Doc:   "The default user's password. A definition of that user overrides it.",
		Value: conffile.String(func(c *Config) *string { return &c.RequirePass }),
	},
	{
		Name: "user", YAML: "users", Redact: redactUser,
		Doc: "An ACL user. One line for each.",
		Value: conffile.Value[Config]{
			MinArgs: 1, MaxArgs: conffile.Many, Usage: "NAME RULE...", Repeated: true,
			Set: addUser,
			Get: func(c *Config) (lines [][]string) {
				for _, d := range c.Users {
					lines = append(lines, d)
				}
				return lines
			},
			Reset: func(c *Config) { c.Users = nil },
		},
	},
	{
		Name: "aclfile", Args: "PATH",
		Doc:   "A file of users, in place of `user` lines, for `ACL LOAD` and `ACL SAVE`.",
		Value: conffile.String(func(c *Config) *string { return &c.ACLFile }),
	},
	{
		Name: "acl-pubsub-default", Default: "resetchannels", Mutable: true,
		Doc:   "The channels that a new user starts with: all, or none.",
		Value: conffile.Enum(func(c *Config) *string { return &c.ACLPubSubDefault }, "allchannels", "resetchannels"),
	},
	{
		Name: "acllog-max-len", Default: "128", Mutable: true,
		Doc:   "How many denials `ACL LOG` keeps.",
		Value: conffile.Int(func(c *Config) *int { return &c.ACLLogMaxLen }, 0, math.MaxInt64),
	},
}

var limitOptions = conffile.Table[Config]{
	{
		Name: "maxclients", Default: "10000", Mutable: true,
		Doc:   "Refuse connections beyond this many.",
		Value: conffile.Int(func(c *Config) *int { return &c.MaxClients }, 1, math.MaxUint32),
	},
	{
		Name: "timeout", Default: "0", Mutable: true,
		Doc:   "Close a client that has been idle this long, unless it is subscribed or blocked; 0 is never.",
		Value: conffile.Duration(func(c *Config) *time.Duration { return &c.Timeout }, time.Second, 0, math.MaxInt32),
	},
	{
		Name: "proto-max-bulk-len", Default: "512mb", Mutable: true,
		Doc:   "The largest argument of a request.",
		Value: conffile.Bytes(func(c *Config) *int64 { return &c.MaxBulkBytes }, 1<<20, math.MaxInt64),
	},
	{
		Name: "client-query-buffer-limit", Default: "1gb", Mutable: true,
		Doc:   "The largest request. A client with this much of its replies unread is also not served until it reads.",
		Value: conffile.Bytes(func(c *Config) *int64 { return &c.MaxQueryBytes }, 1<<20, math.MaxInt64),
	},
	{
		Name: "client-output-buffer-limit", Mutable: true,
		Default: "normal 0 0 0\nreplica 256mb 64mb 60\npubsub 32mb 8mb 60",
		Doc:     "Drop a `normal`, `replica` or `pubsub` client whose unread output passes HARD bytes, or stays above SOFT for SECONDS; 0 is no limit.",
		Value: conffile.Value[Config]{
			MinArgs: 1, MaxArgs: conffile.Many, Usage: "CLASS HARD SOFT SECONDS", Repeated: true,
			Set: setOutputLimits,
			Get: func(c *Config) [][]string {
				l := &c.OutputLimits
				return [][]string{l.Normal.args("normal"), l.Replica.args("slave"), l.PubSub.args("pubsub")}
			},
		},
	},
}

func parsePermissions(s string) (fs.FileMode, error) {
	mode, err := strconv.ParseUint(s, 8, 9)
	if err != nil {
		return 0, errors.New("argument must be an octal number from 0 to 777")
	}
	return fs.FileMode(mode), nil
}

func addUser(c *Config, args []string) error {
	d := acl.Definition(slices.Clone(args))
	if err := d.Check(); err != nil {
		return err
	}
	i := slices.IndexFunc(c.Users, func(other acl.Definition) bool { return other[0] == d[0] })
	if i < 0 {
		c.Users = append(slices.Clip(c.Users), d)
	} else if !slices.Equal(c.Users[i], d) {
		return fmt.Errorf("user %q is defined twice; put all its rules on one line", d[0])
	}
	return nil
}

func redactUser(args []string) []string {
	for i := 1; i < len(args); i++ {
		args[i] = acl.Redact(args[i], conffile.Hidden)
	}
	return args
}

func setOutputLimits(c *Config, args []string) error {
	const fields = 4
	if len(args)%fields != 0 {
		return errors.New("Wrong number of arguments in buffer limit configuration.")
	}
	limits := c.OutputLimits
	for spec := range slices.Chunk(args, fields) {
		limit := map[string]*OutputLimit{
			"normal": &limits.Normal, "replica": &limits.Replica, "slave": &limits.Replica, "pubsub": &limits.PubSub,
		}[strings.ToLower(spec[0])]
		if limit == nil {
			return errors.New("Invalid client class specified in buffer limit configuration.")
		}
		hard, hardErr := conffile.ParseBytes(spec[1])
		soft, softErr := conffile.ParseBytes(spec[2])
		seconds, secondsErr := conffile.ParseInt(spec[3], 0, math.MaxInt32)
		if errors.Join(hardErr, softErr, secondsErr) != nil {
			return errors.New("Error in hard, soft or soft_seconds setting in buffer limit configuration.")
		}
		*limit = OutputLimit{HardBytes: hard, SoftBytes: soft, SoftFor: time.Duration(seconds) * time.Second}
	}
	c.OutputLimits = limits
	return nil
}

func (l OutputLimit) args(class string) []string {
	return []string{class, fmt.Sprint(l.HardBytes), fmt.Sprint(l.SoftBytes), fmt.Sprint(int64(l.SoftFor / time.Second))}
}
