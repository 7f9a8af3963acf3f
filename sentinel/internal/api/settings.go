package api

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/glob"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/view"
)

// settings are the subcommands that read and change the configuration.
func (a api) settings() []*server.Command {
	return []*server.Command{
		{
			Name: "set", Arity: -5, Syntax: "group option value [option value ...]", Summary: "Changes the settings of a group, or of all shards of a cluster.",
			Handler: func(c *server.Conn, args [][]byte) {
				acknowledge(c, a.backend.Set(string(args[2]), resp.Strings(args[3:])))
			},
		},
		{
			Name: "config", Arity: -3, Handler: a.config,
			Syntax: "GET pattern [pattern ...] | SET option value [option value ...]", Summary: "Reads or changes the sentinel's own settings.",
		},
		{
			Name: "flushconfig", Arity: 2, Summary: "Writes the state, and rewrites the config file.",
			Handler: func(c *server.Conn, _ [][]byte) { acknowledge(c, a.backend.FlushConfig()) },
		},
		{
			Name: "debug", Arity: -2, Handler: a.debug,
			Syntax: "[parameter milliseconds ...]", Summary: "Lists or changes the internal periods, until the next restart.",
		},
	}
}

func writeOptions(c *server.Conn, options []view.Option, spell func(string) string) {
	c.Map(len(options))
	for _, o := range options {
		c.Field(spell(o.Name), o.Value)
	}
}

func (a api) config(c *server.Conn, args [][]byte) {
	switch rest := args[3:]; {
	case resp.IsWord(args[2], "get") && len(rest) > 0:
		writeOptions(c, slices.DeleteFunc(slices.Clone(a.backend.ConfigGet()), func(o view.Option) bool {
			return !slices.ContainsFunc(rest, func(pattern []byte) bool { return glob.MatchFold(pattern, o.Name) })
		}), strings.ToLower)
	case resp.IsWord(args[2], "set") && len(rest) >= 2:
		a.configSet(c, rest)
	default:
		c.Error("ERR Only SENTINEL CONFIG GET <option> / SET <option> <value> are supported.")
	}
}

func (a api) configSet(c *server.Conn, pairs [][]byte) {
	var options []view.Option
	seen := map[string]bool{}
	for pair := range slices.Chunk(resp.Strings(pairs), 2) {
		name := strings.ToLower(pair[0])
		switch {
		case seen[name]:
			c.Errorf("ERR Duplicate argument '%s' to SENTINEL CONFIG SET", pair[0])
			return
		case len(pair) < 2:
			c.Errorf("ERR Missing argument '%s' value", pair[0])
			return
		}
		seen[name] = true
		options = append(options, view.Option{Name: pair[0], Value: pair[1]})
	}
	acknowledge(c, a.backend.ConfigSet(options))
}

func (a api) debug(c *server.Conn, args [][]byte) {
	parameters := a.backend.Debug()
	if len(args) == 2 {
		writeOptions(c, parameters, strings.ToUpper)
		return
	}
	for pair := range slices.Chunk(args[2:], 2) {
		i := slices.IndexFunc(parameters, func(p view.Option) bool { return resp.IsWord(pair[0], p.Name) })
		if i < 0 || len(pair) < 2 {
			c.Errorf("ERR Unknown option or number of arguments for SENTINEL DEBUG '%s'", pair[0])
			return
		}
		millis, _ := resp.ParseInt(pair[1])
		if millis < 1 || millis > math.MaxInt32 {
			c.Errorf("ERR Invalid argument '%s' for SENTINEL DEBUG '%s'", pair[1], pair[0])
			return
		}
		a.backend.SetDebug(parameters[i].Name, time.Duration(millis)*time.Millisecond)
	}
	c.OK()
}
