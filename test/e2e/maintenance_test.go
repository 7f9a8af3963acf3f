package e2e

import (
	"fmt"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func inMaintenance(f *ft.Fleet, want bool) {
	f.T.Helper()
	for _, s := range ft.Awake(f.Sentinels) {
		ft.Eventually(f.T, fmt.Sprintf("maintenance is %v on %s", want, s), func() error {
			if got := report(f.T, s).Maintenance; got != want {
				return fmt.Errorf("it is %v", got)
			}
			return nil
		})
	}
}

func TestMaintenanceHoldsFailoversAcrossRestarts(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{})
	f.Sentinels[0].Must("SENTINEL", "SET", group, "maintenance", "yes")
	inMaintenance(f, true)
	for _, s := range f.Sentinels {
		s.Stop()
	}
	f.Sentinels[2].Start()
	inMaintenance(f, true)
	f.Sentinels[1].Start()
	f.Sentinels[0].Start()

	f.A.Kill()
	reported(f, "maintenance")
	staysPrimary(f, f.A)
	f.Sentinels[2].Must("SENTINEL", "SET", group, "maintenance", "no")
	f.Converges(f.B, f.C)
	inMaintenance(f, false)
}

func TestMaintenanceStopsRepairsButNotLeasesOrSwitchovers(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{Leased: true})
	f.Sentinels[0].Must("SENTINEL", "SET", group, "maintenance", "yes")
	inMaintenance(f, true)
	writers := f.StartWriters(1)
	f.Sentinels[1].Must(switchTo(f.B)...)
	f.Converges(f.B)
	recorded(t, f.Sentinels[1], "done")

	f.C.Must("REPLICAOF", "NO", "ONE") // from here only the sentinels can vouch for B
	ft.Throughout(t, quiet, "C is left alone", func() error { return f.C.Info().Expect("role", "master") })
	keptEveryWrite(f, writers, f.B)

	f.Sentinels[0].Must("SENTINEL", "SET", group, "maintenance", "no")
	f.Converges(f.B)
}
