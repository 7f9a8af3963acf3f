package command

import (
	"fmt"
	"slices"
	"strings"
)

// unsupported lists the parts of Redis that a node refuses by name.
var unsupported = []struct {
	feature  string
	commands []string
}{
	{"HyperLogLog", strings.Fields("pfadd pfcount pfmerge pfdebug pfselftest")},
	{"geospatial indexes", strings.Fields("geoadd geodist geohash geopos georadius georadius_ro georadiusbymember georadiusbymember_ro geosearch geosearchstore")},
	{"functions", strings.Fields("function fcall fcall_ro")},
	{"modules", strings.Fields("module")},
	{"hash field TTLs", strings.Fields("hexpire hpexpire hexpireat hpexpireat hexpiretime hpexpiretime httl hpttl hpersist hgetex hsetex")},
	{"the latency monitor", strings.Fields("latency")},
	{"FAILOVER; use SENTINEL FAILOVER", strings.Fields("failover")},
	{"WAITAOF; use appendfsync always", strings.Fields("waitaof")},
	{"LOLWUT", strings.Fields("lolwut")},
}

// Unsupported names the feature of a command that Redis has and a node lacks. It is empty for any other.
func Unsupported(name []byte) string {
	for _, u := range unsupported {
		if slices.ContainsFunc(u.commands, func(command string) bool { return is(name, command) }) {
			return u.feature
		}
	}
	return ""
}

// explainUnknown improves on the refusal of a command that is not in the table.
// The start stays as it is, since clients detect features by it.
func explainUnknown(name []byte, refusal string) string {
	if feature := Unsupported(name); feature != "" && strings.HasPrefix(refusal, "ERR unknown command") {
		return fmt.Sprintf("ERR unknown command '%s': Picket nodes do not support %s", name, feature)
	}
	return refusal
}
