package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server/servertest"
)

// sameReplies are commands whose replies depend on no state but the group's name.
const sameReplies = `sentinel
sentinel nope
sentinel master
sentinel master other
sentinel replicas other
sentinel sentinels other
sentinel ckquorum other
sentinel ckquorum mymaster
sentinel remove other
sentinel get-master-addr-by-name other
sentinel info-cache other
sentinel config get
sentinel config get resolve*
sentinel config set a
sentinel config x y
sentinel debug x
sentinel debug x 1
sentinel debug info-period 0
sentinel debug INFO-period x
sentinel simulate-failure x
sentinel is-master-down-by-addr a b c d
sentinel is-master-down-by-addr a 1 0 *
sentinel monitor a b c d
sentinel monitor a b c 1
sentinel monitor a b 1 0
sentinel monitor a 127.0.0.1 70000 1
sentinel set mymaster a
publish a b
publish __sentinel__:hello b
role
shutdown x
shutdown abort
shutdown abort now
shutdown save nosave
get a
info memory
client getredir
client trackinginfo
client caching yes
client tracking x
client tracking on optin
client trackinginfo
client getredir
client caching no
client caching yes
client tracking off
client unblock 99999
client unpause`

func TestAgreesWithRedisSentinel(t *testing.T) {
	fleet := fleettest.Start(t, fleettest.Options{NodeKind: fleettest.Redis, SentinelKind: fleettest.Redis, NodeCount: 2, SentinelCount: 2})
	g := healthyGroup()
	g.Name = fleettest.Group
	_, s := start(t, g)
	ours, redis := servertest.Connect(t, s), servertest.Dial(t, "tcp", fleet.Sentinels[0].Addr())
	compare := func(line string, render func(resp.Value) string) {
		t.Helper()
		if got, want := render(ours.Do(line)), render(redis.Do(line)); got != want {
			t.Errorf("%s:\n  ours %s\n Redis %s", line, got, want)
		}
	}
	shape := func(v resp.Value) string { return string(v.Kind) + fieldNames(v) }
	firstShape := func(v resp.Value) string { return fmt.Sprint(len(v.Items), shape(v.Items[0])) }

	for _, protocol := range []string{"2", "3"} {
		compare("hello "+protocol, shape)
		compare("sentinel master mymaster", shape)
		compare("sentinel masters", firstShape)
		compare("sentinel replicas mymaster", firstShape)
		compare("sentinel sentinels mymaster", firstShape)
		compare("info sentinel", infoNames)
		for line := range strings.SplitSeq(sameReplies, "\n") {
			compare(line, resp.Value.String)
		}
	}
	// An ACL must mean the same on both: the name, arity, flags and categories agree.
	for _, name := range redis.Do("command list").Items {
		compare("command info "+name.Str, func(v resp.Value) string {
			info := v.Items[0].Items
			if len(info) == 0 {
				return "missing"
			}
			if name.Str == "sentinel|failover" { // it takes options here
				info[1] = resp.Value{}
			}
			return fmt.Sprint(slices.Concat(info[:3], info[6:7]))
		})
	}
}

func infoNames(v resp.Value) string {
	var names []string
	for line := range strings.Lines(strings.TrimPrefix(v.Str, "txt:")) {
		name, _, _ := strings.Cut(line, ":")
		names = append(names, name)
	}
	return string(v.Kind) + strings.Join(names, " ")
}
