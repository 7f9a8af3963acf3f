package persistence

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/replstream/internal/aof"
)

// The values of appendfsync.
const (
	fsyncAlways   = "always"
	fsyncEverySec = "everysec"
	fsyncNo       = "no"
)

// SavePoint asks for a snapshot once both figures are reached.
type SavePoint struct{ Seconds, Changes int64 }

// Config holds the directives of this package. Options describes each.
type Config struct {
	SavePoints        []SavePoint
	DBFilename        string
	StopWritesOnError bool

	AppendOnly        bool
	AppendFilename    string
	AppendDirname     string
	Fsync             string
	RewritePercentage int64
	RewriteMinBytes   int64
	LoadTruncated     bool
}

// SyncsBeforeReplying reports whether an acknowledged write is on stable storage.
func (c *Config) SyncsBeforeReplying() bool { return c.AppendOnly && c.Fsync == fsyncAlways }

// Options lists the directives of Config.
var Options = conffile.Table[Config]{
	{
		Name: "save", Args: "SECONDS CHANGES ...", Default: "3600 1 300 100 60 10000", Mutable: true,
		Doc: "Save a snapshot when that many seconds and changes have passed since the last, and at shutdown. `\"\"` turns this off.",
		Value: conffile.Value[Config]{
			MinArgs: 1, MaxArgs: conffile.Many, Repeated: true,
			Set: addSavePoints, Get: savePointLines, Reset: func(c *Config) { c.SavePoints = nil },
		},
	},
	{
		Name: "dbfilename", Args: "NAME", Default: "dump.rdb",
		Doc:   "The snapshot's name in `dir`.",
		Value: fileName(func(c *Config) *string { return &c.DBFilename }),
	},
	{
		Name: "stop-writes-on-bgsave-error", Default: "yes", Mutable: true,
		Doc:   "Refuse writes with `-MISCONF` while snapshots that `save` asks for are failing.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.StopWritesOnError }),
	},
	{
		Name: "appendonly", Default: "no", Mutable: true,
		Doc:   "Log every write to an append-only file, and load that at start.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.AppendOnly }),
	},
	{
		Name: "appendfilename", Args: "NAME", Default: "appendonly.aof",
		Doc:   "What the names of the append-only file's parts begin with.",
		Value: fileName(func(c *Config) *string { return &c.AppendFilename }),
	},
	{
		Name: "appenddirname", Args: "NAME", Default: "appendonlydir",
		Doc:   "The folder in `dir` that holds those parts.",
		Value: fileName(func(c *Config) *string { return &c.AppendDirname }),
	},
	{
		Name: "appendfsync", Default: fsyncEverySec, Mutable: true,
		Doc:   "Sync the append-only file before each reply, once a second, or when the system chooses.",
		Value: conffile.Enum(func(c *Config) *string { return &c.Fsync }, fsyncEverySec, fsyncAlways, fsyncNo),
	},
	{
		Name: "auto-aof-rewrite-percentage", Default: "100", Mutable: true,
		Doc:   "Rewrite the append-only file when it has grown by this much; 0 is never.",
		Value: conffile.Int(func(c *Config) *int64 { return &c.RewritePercentage }, 0, math.MaxInt32),
	},
	{
		Name: "auto-aof-rewrite-min-size", Default: "64mb", Mutable: true,
		Doc:   "Leave a smaller append-only file alone.",
		Value: conffile.Bytes(func(c *Config) *int64 { return &c.RewriteMinBytes }, 0, math.MaxInt64),
	},
	{
		Name: "aof-load-truncated", Default: "yes", Mutable: true,
		Doc:   "Load an append-only file whose last command is cut off, instead of refusing to start.",
		Value: conffile.Bool(func(c *Config) *bool { return &c.LoadTruncated }),
	},
}

func fileName(field func(*Config) *string) conffile.Value[Config] {
	return conffile.String(field).Check(func(args []string) error {
		if !aof.IsFileName(args[0]) {
			return errors.New("must be a name, not a path; use dir to choose the folder")
		}
		return nil
	})
}

func addSavePoints(c *Config, args []string) error {
	words := strings.Fields(strings.Join(args, " "))
	if len(words) == 0 {
		c.SavePoints = nil
		return nil
	}
	invalid := errors.New("Invalid save parameters")
	if len(words)%2 != 0 {
		return invalid
	}
	points := slices.Clone(c.SavePoints)
	for pair := range slices.Chunk(words, 2) {
		seconds, badSeconds := conffile.ParseInt(pair[0], 1, math.MaxInt32)
		changes, badChanges := conffile.ParseInt(pair[1], 0, math.MaxInt64)
		if badSeconds != nil || badChanges != nil {
			return invalid
		}
		if point := (SavePoint{seconds, changes}); !slices.Contains(points, point) {
			points = append(points, point)
		}
	}
	c.SavePoints = points
	return nil
}

func savePointLines(c *Config) (lines [][]string) {
	for _, p := range c.SavePoints {
		lines = append(lines, []string{strconv.FormatInt(p.Seconds, 10), strconv.FormatInt(p.Changes, 10)})
	}
	if lines == nil {
		return [][]string{{""}}
	}
	return lines
}
