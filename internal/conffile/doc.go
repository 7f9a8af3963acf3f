// Package conffile reads, prints and rewrites configuration in the format of
// redis.conf and sentinel.conf, and in YAML.
//
// A [Table] lists the options of a config struct once. That list drives both
// parsers and the command line ([Table.Load]), CONFIG GET and SET
// ([Table.ConfigGet], [Table.ConfigSet]), check-config ([Table.Print]), the
// reference pages and the [Rewriter].
//
//	var table = slices.Concat(
//		conffile.Embed(daemon.Table, func(c *Config) *daemon.Config { return &c.Daemon }),
//		conffile.Table[Config]{{
//			Name: "maxmemory", Default: "0", Mutable: true,
//			Doc:   "Evict or refuse writes above this size; 0 is no limit.",
//			Value: conffile.Bytes(func(c *Config) *int64 { return &c.MaxMemory }, 0, math.MaxInt64),
//		}},
//	)
//
// Config structs are plain values. A setter changes nothing but its struct, and
// replaces a slice or map instead of changing it, so a shallow copy is a snapshot.
package conffile
