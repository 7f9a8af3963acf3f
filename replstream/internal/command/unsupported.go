package command

import (
	"fmt"
	"slices"
	"strings"
)

// A Feature is a part of Redis with its commands.
type Feature struct {
	Name     string
	Commands []string
}

// Unsupported lists what a node refuses by name.
var Unsupported = []Feature{
	{"HyperLogLog", strings.Fields("pfadd pfcount pfmerge pfdebug pfselftest")},
	{"geospatial indexes", strings.Fields("geoadd geodist geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch geosearchstore")},
	{"functions", strings.Fields("function fcall fcall_ro")},
	{"modules", strings.Fields("module")},
	{"hash field TTLs", strings.Fields("hexpire hpexpire hexpireat hpexpireat hexpiretime hpexpiretime httl hpttl hpersist hgetex hsetex")},
}

// explainUnknown improves on the refusal of a command that is not in the table.
// The start stays as it is, since clients detect features by it.
func explainUnknown(name []byte, refusal string) string {
	if !strings.HasPrefix(refusal, "ERR unknown command") {
		return refusal
	}
	for _, feature := range Unsupported {
		if slices.ContainsFunc(feature.Commands, func(command string) bool { return is(name, command) }) {
			return fmt.Sprintf("ERR unknown command '%s': Picket nodes do not support %s", name, feature.Name)
		}
	}
	return refusal
}
