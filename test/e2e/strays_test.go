package e2e

import (
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// trust starts a client that asks the sentinel for the primary whenever it is
// disconnected, and never checks the role. It returns where the client is.
func trust(t *testing.T, f *ft.Fleet, sentinel *ft.Process) *atomic.Pointer[ft.Process] {
	var at atomic.Pointer[ft.Process]
	go func() {
		for t.Context().Err() == nil {
			addr, err := sentinel.PrimaryOf(group)
			if err != nil {
				continue
			}
			conn, err := f.At(addr).Connect(f.Observer, ft.Patience)
			if err != nil {
				continue
			}
			at.Store(f.At(addr))
			for _, err := conn.Receive(); os.IsTimeout(err); {
				_, err = conn.Receive()
			}
			conn.Close()
		}
	}()
	return &at
}

func allReach(t *testing.T, node *ft.Process, clients []*atomic.Pointer[ft.Process]) {
	t.Helper()
	ft.Eventually(t, "every client is on "+node.String(), func() error {
		for i, at := range clients {
			if at.Load() != node {
				return fmt.Errorf("client %d is on %v", i, at.Load())
			}
		}
		return nil
	})
}

func TestTrustingClientsFollowASwitchover(t *testing.T) {
	mixed := func(f *ft.Fleet) { f.Sentinels[2].Kind = ft.Redis }
	fleets := variants{"redis": {NodeKind: ft.Redis}, "picket": {}, "with redis sentinel": {NodeKind: ft.Redis, Prepare: mixed}}
	on(t, fleets, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		var clients []*atomic.Pointer[ft.Process]
		for i := range 12 {
			clients = append(clients, trust(t, f, f.Sentinels[i%3]))
		}
		allReach(t, f.A, clients)
		f.Sentinels[0].Must(switchTo(f.B)...)
		allReach(t, f.Converges(f.B), clients)
	})
}

// One sentinel sleeps through the failover, and still names the old primary
// after a repair has demoted it.
func TestTrustingClientsLeaveARepairedPrimary(t *testing.T) {
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		late := f.Sentinels[2]
		freeze(late, f.A)
		primary := f.Converges(f.B, f.C)
		f.A.Resume()
		f.Converges(primary)
		stray := f.A.Conn()
		late.Resume()
		closes(t, "the connection of a client that came back", stray)
	})
}
