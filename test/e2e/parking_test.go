package e2e

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// The replicas are Redis 7 behind fronts that play other servers.
func TestReplicasThatCannotFollowThemselves(t *testing.T) {
	t.Parallel()
	for name, server := range map[string]struct{ refusesItself, refusesNowhere, redis6 bool }{
		"refuses itself":                {refusesItself: true},
		"refuses any dead upstream":     {refusesItself: true, refusesNowhere: true},
		"redis 6.2 must not ask itself": {redis6: true},
	} {
		run(t, name, func(t *testing.T) {
			f := ft.New(t, ft.Options{NodeKind: ft.Redis})
			f.C.Configure("replica-priority 10")
			var askedItself, parkedNowhere atomic.Int64
			fronts := map[*ft.Process]*front{}
			for _, node := range []*ft.Process{f.B, f.C} {
				fr := &front{target: always(node), redis6: server.redis6}
				fr.refuses = func(command []string) bool {
					switch strings.Join(command, " ") {
					case fmt.Sprint("SLAVEOF ", node.Host.IP, " ", fr.port):
						askedItself.Add(1)
						return server.refusesItself
					case "SLAVEOF 127.0.0.1 0":
						parkedNowhere.Add(1)
						return server.refusesNowhere
					}
					return false
				}
				fronts[node] = fr.start(t, node.Host)
				node.Configure("replica-announce-port " + strconv.Itoa(fr.port))
			}
			f.Start()
			f.A.Kill()

			ft.Eventually(t, "B follows C", func() error {
				info := f.B.Info()
				if upstream := net.JoinHostPort(info["master_host"], info["master_port"]); upstream != fronts[f.C].addr {
					return fmt.Errorf("it follows %s", upstream)
				}
				return info.Expect("master_link_status", "up")
			})
			ft.Check(t, f.C.Info().Expect("role", "master"))
			ft.Check(t, f.C.Info().Expect("sync_full", 0))
			ft.Check(t, f.B.HoldsSeed())
			equal(t, "both were told to park nowhere", parkedNowhere.Load() >= 2, true)
			equal(t, "one was pointed at itself", askedItself.Load() > 0, !server.redis6)
			equal(t, "a missing fence is reported", len(f.Events("+problem", "cannot be fenced")) > 0, server.refusesNowhere)
		})
	}
}

func TestFailoverWhileNoHostReachesDNS(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Hostnames = true
		f := ft.Start(t, o)
		f.DNS.Ignore(append(ft.Hosts(f.Nodes...), ft.Hosts(f.Sentinels...)...)...)
		for _, s := range f.Sentinels {
			s.AwaitEvent("+problem", "dns", f.B.Hostname)
			s.AwaitEvent("+problem", "dns", f.C.Hostname)
		}
		f.A.Freeze()
		f.Converges(f.B, f.C)
		// A replica that looks a name up answers nobody meanwhile.
		equal(t, "replicas called down", len(f.Events("+sdown", "slave "+f.B.Hostname))+len(f.Events("+sdown", "slave "+f.C.Hostname)), 0)
	})
}
