package e2e

import (
	"fmt"
	"slices"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestFailoverGoesOnWithoutDNS(t *testing.T) { // S1
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Hostnames = true
		f := ft.Start(t, o)
		// The nodes keep their resolver: without one, redis-server itself stops answering.
		f.DNS.Ignore(ft.Hosts(f.Sentinels...)...)
		for _, s := range f.Sentinels {
			conn := s.Conn()
			conn.Timeout = 3 * time.Second // less than one lookup takes to time out
			repeat(t, 50*time.Millisecond, func() {
				if _, err := conn.Do("PING"); err != nil && !t.Failed() {
					t.Errorf("%s: PING: %v", s, err)
				}
			})
		}
		failsOver(f)
		reported(f, "dns", f.A.Hostname)
	})
}

func TestReplicaOnANewAddressIsFollowedByName(t *testing.T) { // S2
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Hostnames = true
		f := ft.Start(t, o)
		f.B.Move()
		runID := f.B.Start().Info()["run_id"]
		f.B.AwaitLevel(f.A)
		for _, s := range f.Sentinels {
			ft.Eventually(t, s.String()+" has reached the new B", func() error {
				replicas := s.Records("REPLICAS", group)
				if len(replicas) != 2 || !slices.ContainsFunc(replicas, func(r ft.Fields) bool { return r["runid"] == runID }) {
					return fmt.Errorf("it lists %v", replicas)
				}
				return nil
			})
		}
		f.AwaitReady()

		f.C.Kill()
		equal(t, "the new primary", failsOver(f), f.B)
	})
}

const forwardedPort = 7000

// behindNAT prepares a fleet whose sentinels reach B only through the gateway.
func behindNAT(t *testing.T, o ft.Options) (f *ft.Fleet, gateway *ft.Host) {
	o.Isolated = true
	f = ft.New(t, o)
	gateway = f.NewHost()
	gateway.Forward(forwardedPort, f.B)
	f.B.Host.Cut(ft.Hosts(f.Sentinels...)...)
	return f, gateway
}

func TestReplicaBehindNATIsReportedUnreachable(t *testing.T) { // S15
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f, _ := behindNAT(t, o)
		f.StartNodes()
		f.StartSentinels()
		reported(f, "unreachable", naming(f.B))
	})
}

func TestReplicaBehindNATLeadsUnderItsAnnouncedAddress(t *testing.T) { // S15
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f, gateway := behindNAT(t, o)
		f.B.Configure("replica-announce-ip "+gateway.IP, fmt.Sprint("replica-announce-port ", forwardedPort))
		f.Start()

		kill(f.C, f.A)
		for _, s := range f.Sentinels {
			names(t, s, group, gateway.Addr(forwardedPort))
		}
		f.B.Must("SET", "after", 1)
	})
}

func TestOneSentinelCutOffFromThePrimaryChangesNothing(t *testing.T) {
	on(t, variants{"redis": allModes["redis"], "leased": allModes["leased"]}, func(t *testing.T, o ft.Options) {
		o.Isolated = true
		f := ft.Start(t, o)
		writers := f.StartWriters(1)
		f.Sentinels[0].Host.Ignore(f.A.Host)
		f.Sentinels[0].AwaitEvent("+sdown", "master "+group)
		staysPrimary(f, f.A)
		keptEveryWrite(f, writers, f.A)
	})
}
