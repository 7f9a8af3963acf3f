package config

import (
	"fmt"
	"math"
	"strings"

	"github.com/picket-ha/picket/internal/conffile"
)

// Global holds the options of SENTINEL CONFIG GET and SET. It is a plain value.
type Global struct {
	ResolveHostnames  bool
	AnnounceHostnames bool
	AnnounceIP        string
	// AnnouncePort is 0 to announce the port on which the sentinel listens.
	AnnouncePort int
	SentinelUser string
	SentinelPass string
}

// globalTable is in the order of Redis's reply to SENTINEL CONFIG GET.
var globalTable = conffile.Table[Global]{
	{
		Name: "sentinel resolve-hostnames", Default: "no", Mutable: true,
		Doc:   "Accept hostnames as the addresses of nodes and sentinels.",
		Value: conffile.Bool(func(g *Global) *bool { return &g.ResolveHostnames }),
	},
	{
		Name: "sentinel announce-hostnames", Default: "no", Mutable: true,
		Doc:   "Give clients and nodes hostnames instead of IP addresses.",
		Value: conffile.Bool(func(g *Global) *bool { return &g.AnnounceHostnames }),
	},
	{
		Name: "sentinel announce-ip", Args: "HOST", Mutable: true,
		Doc:   "The address at which peers reach this sentinel, if it is behind NAT.",
		Value: omitEmpty(conffile.String(func(g *Global) *string { return &g.AnnounceIP })),
	},
	{
		Name: "sentinel announce-port", Args: "PORT", Default: "0", Mutable: true,
		Doc:   "The port at which peers reach this sentinel; 0 is the one it listens on.",
		Value: conffile.Int(func(g *Global) *int { return &g.AnnouncePort }, 0, math.MaxUint16),
	},
	{
		Name: "sentinel sentinel-user", Args: "USER", Mutable: true,
		Doc:   "The ACL user for connections to other sentinels.",
		Value: omitEmpty(conffile.String(func(g *Global) *string { return &g.SentinelUser })),
	},
	{
		Name: "sentinel sentinel-pass", Args: "PASSWORD", Mutable: true, Secret: true,
		Doc:   "The password for connections to other sentinels; `requirepass` if unset.",
		Value: omitEmpty(conffile.String(func(g *Global) *string { return &g.SentinelPass })),
	},
}

// GlobalOptions lists the names that SENTINEL CONFIG GET reports, in Redis's order.
func GlobalOptions() []string {
	names := make([]string, len(globalTable))
	for i, o := range globalTable {
		names[i] = strings.TrimPrefix(o.Name, "sentinel ")
	}
	return append(names, logLevel)
}

const logLevel = "loglevel"

// GetGlobal returns the value of one of GlobalOptions, or "" for any other name.
func (c *Config) GetGlobal(name string) string {
	if o := globalOption(name); o != nil {
		return o.Get(c)
	}
	return ""
}

// SetGlobal applies one pair of SENTINEL CONFIG SET, which like Redis 7.2's also takes
// loglevel. The error is Redis's reply, without "ERR ".
func (c *Config) SetGlobal(name, value string) error {
	o := globalOption(name)
	if o == nil {
		return fmt.Errorf("Invalid argument '%s' to SENTINEL CONFIG SET", name)
	}
	if o.Set(c, []string{value}) != nil {
		return fmt.Errorf("Invalid value '%s' to SENTINEL CONFIG SET '%s'", value, name)
	}
	return nil
}

func globalOption(name string) *conffile.Option[Config] {
	if strings.EqualFold(name, logLevel) {
		return Table.Lookup(logLevel)
	}
	if name = "sentinel " + name; globalTable.Lookup(name) != nil {
		return Table.Lookup(name)
	}
	return nil
}
