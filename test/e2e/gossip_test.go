package e2e

import (
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestSentinelsMeetAndAgreeWithNoNodeReachable(t *testing.T) {
	on(t, variants{"open": {}, "password": {Password: "secret"}, "tls": {TLS: true}}, func(t *testing.T, o ft.Options) {
		f := ft.New(t, o)
		for _, s := range f.Sentinels[1:] {
			s.Configure("sentinel peer " + f.Sentinels[0].HostPort())
		}
		f.StartSentinels()

		votersAreTheSentinels(f)
		for _, s := range f.Sentinels {
			s.AwaitEvent("+odown", f.A.HostPort())
		}
	})
}

func TestNewPrimarySpreadsAfterALongPartitionWithNoNodeReachable(t *testing.T) {
	t.Parallel()
	const longerThanGossipRemembers = 40 * time.Second
	f := ft.Start(t, ft.Options{Isolated: true})
	absent, others := f.Sentinels[2], f.Sentinels[:2]
	absent.Host.Cut(ft.Hosts(append([]*ft.Process{f.A, f.B, f.C}, others...)...)...)

	others[0].Must(switchTo(f.B)...)
	names(t, others[1], group, f.B.Addr())
	others[0].Must("SENTINEL", "SET", group, "maintenance", "yes")
	time.Sleep(longerThanGossipRemembers)
	names(t, absent, group, f.A.Addr())

	kill(f.Nodes...)
	f.Heal()
	f.AwaitPrimary(f.B)
	inMaintenance(f, true) // only gossip carries this
}

func TestGossipNeedsALogin(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{Password: "secret"})
	s := f.Sentinels[0].Start()
	s.Login = nil
	refused(t, s, "^NOAUTH", "SENTINEL", "GOSSIP", "packet", "x")
	refused(t, s, "^NOAUTH", "SENTINEL", "IS-MASTER-DOWN-BY-ADDR", f.A.Announced(), f.A.Port, 1, "*")
}
