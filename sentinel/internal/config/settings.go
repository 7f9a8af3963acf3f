package config

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/resp"
)

// Durability says when a group's primary may acknowledge a write.
type Durability string

// The values of the durability directive.
const (
	DurabilityAsync  Durability = "async"
	DurabilityQuorum Durability = "quorum"
)

// Settings are a group's options, as SENTINEL SET changes them. It is a plain value:
// no method changes a map that a copy may share.
type Settings struct {
	Quorum          int
	DownAfter       time.Duration
	FailoverTimeout time.Duration
	ParallelSyncs   int
	// RefusedDownAfter and RebootDownAfter are 0 when off.
	RefusedDownAfter  time.Duration
	RebootDownAfter   time.Duration
	RestartProtection bool
	Durability        Durability
	AuthUser          string
	AuthPass          string
	// The scripts' paths are as written; a relative one starts from dir.
	NotificationScript   string
	ClientReconfigScript string
	// Renamed maps a command, in upper case, to its name on the nodes.
	Renamed map[string]string
}

// longest bounds every period, so that ten times a period still fits a time.Duration.
const longest = 20 * 365 * 24 * time.Hour

func period(field func(*Settings) *time.Duration, low int64) conffile.Value[Settings] {
	parse := func(s string) (time.Duration, error) {
		ms, err := conffile.ParseInt(s, low, math.MaxInt64)
		if err != nil {
			return 0, fmt.Errorf("argument must be a whole number of milliseconds, %d or more", low)
		}
		return time.Duration(min(ms, longest.Milliseconds())) * time.Millisecond, nil
	}
	return conffile.Scalar(field, "MS", parse, func(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) })
}

const renameCommand = "rename-command"

var settingsTable = conffile.Table[Settings]{
	{
		Name: "down-after-milliseconds", Default: "30000", Mutable: true,
		Doc:   "How long a node may go without a valid reply before this sentinel calls it down.",
		Value: period(func(s *Settings) *time.Duration { return &s.DownAfter }, 1),
	},
	{
		Name: "refused-down-after-milliseconds", Default: "0", Mutable: true, Extension: true,
		Doc:   "A node that refuses connections is down after this time, in place of `down-after-milliseconds`; 0 is off.",
		Value: period(func(s *Settings) *time.Duration { return &s.RefusedDownAfter }, 0),
	},
	{
		Name: "master-reboot-down-after-period", Aliases: []string{"primary-reboot-down-after-period"}, Default: "0", Mutable: true,
		Doc:   "A restarted primary that is still loading after this time is down; 0 is off.",
		Value: period(func(s *Settings) *time.Duration { return &s.RebootDownAfter }, 0),
	},
	{
		Name: "failover-timeout", Default: "180000", Mutable: true,
		Doc:   "The time limit for a promotion, and for pointing the replicas at the new primary.",
		Value: period(func(s *Settings) *time.Duration { return &s.FailoverTimeout }, 1),
	},
	{
		Name: "parallel-syncs", Default: "1", Mutable: true,
		Doc:   "How many replicas are repointed at a time.",
		Value: conffile.Int(func(s *Settings) *int { return &s.ParallelSyncs }, 1, math.MaxInt32),
	},
	{
		Name: "restart-protection", Default: "yes", Mutable: true, Extension: true,
		Doc:   "A primary that restarts with less data than its replicas is down at once.",
		Value: conffile.Bool(func(s *Settings) *bool { return &s.RestartProtection }),
	},
	{
		Name: "durability", Default: "async", Mutable: true, Extension: true,
		Doc:   "With `quorum`, the primary replies only once a majority of the nodes has the write. It needs Picket nodes.",
		Value: conffile.Enum(func(s *Settings) *Durability { return &s.Durability }, DurabilityAsync, DurabilityQuorum),
	},
	{
		Name: "auth-user", Args: "USER", Mutable: true,
		Doc:   "The ACL user for connections to the group's nodes.",
		Value: omitEmpty(conffile.String(func(s *Settings) *string { return &s.AuthUser })),
	},
	{
		Name: "auth-pass", Args: "PASSWORD", Mutable: true, Secret: true,
		Doc:   "The password for connections to the group's nodes.",
		Value: omitEmpty(conffile.String(func(s *Settings) *string { return &s.AuthPass })),
	},
	{
		Name: "notification-script", Args: "PATH", Mutable: true,
		Doc:   "A program to run for each warning event, with the event's name and payload as arguments.",
		Value: omitEmpty(conffile.String(func(s *Settings) *string { return &s.NotificationScript })),
	},
	{
		Name: "client-reconfig-script", Args: "PATH", Mutable: true,
		Doc:   "A program to run when the primary changes, with the arguments `GROUP leader|observer start OLD-IP OLD-PORT NEW-IP NEW-PORT`.",
		Value: omitEmpty(conffile.String(func(s *Settings) *string { return &s.ClientReconfigScript })),
	},
	{
		Name: renameCommand, Mutable: true,
		Doc: "The name that a command has on the group's nodes. Renaming a command to itself undoes it.",
		Value: conffile.Value[Settings]{
			MinArgs: 2, MaxArgs: 2, Usage: "COMMAND NAME", Repeated: true,
			Set: rename,
			Get: func(s *Settings) (lines [][]string) {
				for _, command := range slices.Sorted(maps.Keys(s.Renamed)) {
					lines = append(lines, []string{command, s.Renamed[command]})
				}
				return lines
			},
		},
	},
}

// runtimeTable adds the quorum, which in a file is part of the monitor line.
var runtimeTable = append(conffile.Table[Settings]{{
	Name: "quorum", Value: conffile.Int(func(s *Settings) *int { return &s.Quorum }, 1, math.MaxInt32),
}}, settingsTable...)

func rename(s *Settings, args []string) error {
	if slices.Contains(args, "") {
		return errors.New("a command's name cannot be empty")
	}
	renamed := map[string]string{}
	maps.Copy(renamed, s.Renamed)
	if command := strings.ToUpper(args[0]); strings.EqualFold(command, args[1]) {
		delete(renamed, command)
	} else {
		renamed[command] = args[1]
	}
	s.Renamed = renamed
	return nil
}

// NewSettings returns the settings of a group that was just added.
func NewSettings(quorum int) Settings {
	s := settingsTable.Defaults()
	s.Quorum = quorum
	return s
}

// SettingNames lists the options of SENTINEL SET.
func SettingNames() []string {
	names := make([]string, len(runtimeTable))
	for i, o := range runtimeTable {
		names[i] = o.Name
	}
	return names
}

// Command returns the name that a command, given in upper case, has on the nodes.
func (s *Settings) Command(name string) string {
	if renamed, ok := s.Renamed[name]; ok {
		return renamed
	}
	return name
}

// Get returns an option's whole value in the form that Restore takes: one string, or
// for rename-command all its pairs. It is nil for an unknown option.
func (s *Settings) Get(option string) []string {
	o := runtimeTable.Lookup(option)
	switch {
	case o == nil:
		return nil
	case o.Value.Repeated:
		return append([]string{}, slices.Concat(o.Value.Get(s)...)...)
	}
	return []string{o.Get(s)}
}

// Restore gives an option a whole value that Get returned.
func (s *Settings) Restore(option string, values []string) error {
	if option != renameCommand {
		return s.Set(option, values...)
	}
	s.Renamed = nil
	for pair := range slices.Chunk(values, 2) {
		if err := s.Set(option, pair...); err != nil {
			return err
		}
	}
	return nil
}

// Set applies one option of SENTINEL SET. The error is Redis's reply, without "ERR ".
func (s *Settings) Set(option string, values ...string) error {
	o := runtimeTable.Lookup(option)
	if o == nil || len(values) != o.Value.MaxArgs {
		return unknownSetting(option)
	}
	// Files may say +2 or 02; the command may not.
	_, isPlainNumber := resp.ParseInt(values[0])
	if isNumber := o.Usage() == "N" || o.Usage() == "MS"; isNumber && !isPlainNumber || o.Set(s, values) != nil {
		return fmt.Errorf("Invalid argument '%s' for SENTINEL SET '%s'", slices.Min(values), option) // of two names, the empty one
	}
	return nil
}

func unknownSetting(option string) error {
	return fmt.Errorf("Unknown option or number of arguments for SENTINEL SET '%s'", option)
}

// Change is one option that SENTINEL SET applied.
type Change struct {
	// Option is one of SettingNames.
	Option string
	Values []string
}

// String gives the text of the +set event, with a password hidden.
func (c Change) String() string {
	if option := runtimeTable.Lookup(c.Option); option != nil && option.Secret {
		return c.Option + " ******"
	}
	return c.Option + " " + strings.Join(c.Values, " ")
}

// SetNext applies to s the first option in args, the arguments of SENTINEL SET after the
// group's name, and returns those that remain. Unlike Settings.Set it enforces
// deny-scripts-reconfig, and checks on disk that a script can be run.
func (c *Config) SetNext(s *Settings, args []string) (change Change, rest []string, err error) {
	o := runtimeTable.Lookup(args[0])
	if o == nil || len(args) <= o.Value.MaxArgs {
		return Change{}, nil, unknownSetting(args[0])
	}
	values, rest := args[1:1+o.Value.MaxArgs], args[1+o.Value.MaxArgs:]
	if _, isScript := scriptKinds[o.Name]; isScript {
		if c.DenyScriptsReconfig {
			return Change{}, nil, errors.New("Reconfiguration of scripts path is denied for security reasons. " +
				"Check the deny-scripts-reconfig configuration directive in your Sentinel configuration")
		}
		if err := c.checkScript(o.Name, values[0]); err != nil {
			return Change{}, nil, err
		}
	}
	if err := s.Set(args[0], values...); err != nil {
		return Change{}, nil, err
	}
	return Change{o.Name, values}, rest, nil
}
