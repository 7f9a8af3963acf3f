package command

import (
	"math"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
)

// Config holds the directives that concern the data. [Options] explains them.
type Config struct {
	Databases int

	MaxMemory       int64
	EvictionPolicy  EvictionPolicy
	EvictionSamples int
	LFULogFactor    int
	LFUDecayMinutes int

	NotifyEvents    eventClass
	TrackingMaxKeys int

	SlowlogThreshold time.Duration
	SlowlogMaxLen    int

	BusyThreshold   time.Duration
	ScriptMaxMemory int64

	DebugCommand string
}

// DefaultConfig returns Redis's defaults.
func DefaultConfig() Config { return Options.Defaults() }

// Options lists the directives of Config.
var Options = conffile.Table[Config]{{
	Name: "databases", Default: "16",
	Doc:   "The number of databases.",
	Value: conffile.Int(func(c *Config) *int { return &c.Databases }, 1, 1<<16),
}, {
	Name: "maxmemory", Default: "0", Mutable: true,
	Doc:   "Evict keys or refuse writes when the data takes more than this; 0 is no limit. Buffers and the backlog do not count.",
	Value: conffile.Bytes(func(c *Config) *int64 { return &c.MaxMemory }, 0, math.MaxInt64),
}, {
	Name: "maxmemory-policy", Default: string(noEviction), Mutable: true,
	Doc: "Which keys to evict at `maxmemory`. The volatile policies choose among keys that expire.",
	Value: conffile.Enum(func(c *Config) *EvictionPolicy { return &c.EvictionPolicy },
		volatileLRU, volatileLFU, volatileRandom, volatileTTL, allKeysLRU, allKeysLFU, allKeysRandom, noEviction),
}, {
	Name: "maxmemory-samples", Default: "5", Mutable: true,
	Doc:   "How closely the LRU and LFU policies are followed. Higher is more exact and slower.",
	Value: conffile.Int(func(c *Config) *int { return &c.EvictionSamples }, 1, 64),
}, {
	Name: "lfu-log-factor", Default: "10", Mutable: true,
	Doc:   "How slowly a key's frequency counter rises with use.",
	Value: conffile.Int(func(c *Config) *int { return &c.LFULogFactor }, 0, math.MaxInt32),
}, {
	Name: "lfu-decay-time", Default: "1", Mutable: true,
	Doc:   "The idle minutes that lower a key's frequency counter by one; 0 is never.",
	Value: conffile.Int(func(c *Config) *int { return &c.LFUDecayMinutes }, 0, math.MaxInt32),
}, {
	Name: "notify-keyspace-events", Default: `""`, Mutable: true,
	Doc:   "Which changes to publish, in Redis's letters: K and E choose the channels, and the others the events.",
	Value: conffile.Scalar(func(c *Config) *eventClass { return &c.NotifyEvents }, "LETTERS", parseEventClasses, eventClass.String),
}, {
	Name: "tracking-table-max-keys", Default: "1000000", Mutable: true,
	Doc:   "How many keys `CLIENT TRACKING` remembers before it invalidates some unchanged; 0 is no limit.",
	Value: conffile.Int(func(c *Config) *int { return &c.TrackingMaxKeys }, 0, math.MaxInt64),
}, {
	Name: "slowlog-log-slower-than", Default: "10000", Mutable: true,
	Doc:   "Log commands that take at least this many microseconds; -1 logs none.",
	Value: conffile.Duration(func(c *Config) *time.Duration { return &c.SlowlogThreshold }, time.Microsecond, -1, math.MaxInt64),
}, {
	Name: "slowlog-max-len", Default: "128", Mutable: true,
	Doc:   "How many commands the slow log keeps.",
	Value: conffile.Int(func(c *Config) *int { return &c.SlowlogMaxLen }, 0, math.MaxInt64),
}, {
	Name: "busy-reply-threshold", Aliases: []string{"lua-time-limit"}, Default: "5000", Mutable: true,
	Doc:   "After this many milliseconds in a script, answer other clients with `BUSY` and let them end it; 0 is never.",
	Value: conffile.Duration(func(c *Config) *time.Duration { return &c.BusyThreshold }, time.Millisecond, 0, math.MaxInt64),
}, {
	Name: "script-max-memory", Default: "256mb", Mutable: true,
	Doc:   "End a script that has added this much to the node's memory, with its values, its reply and its writes.",
	Value: conffile.Bytes(func(c *Config) *int64 { return &c.ScriptMaxMemory }, 1<<20, math.MaxInt64),
}, {
	Name: "enable-debug-command", Default: "no",
	Doc:   "Who may use `DEBUG`: nobody, everybody, or clients on this machine.",
	Value: conffile.Enum(func(c *Config) *string { return &c.DebugCommand }, "no", "yes", "local"),
}}
