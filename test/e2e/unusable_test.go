package e2e

import (
	"crypto/rand"
	"os"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// noise returns bytes that no snapshot can compress.
func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.Read(data) // never fails
	return string(data)
}

func TestPrimaryThatIsStillLoadingIsReplaced(t *testing.T) { // S23
	t.Parallel()
	f := ft.Start(t, ft.Options{
		NodeKind:       ft.Redis,
		DownAfter:      5 * time.Second,
		SentinelConfig: []string{"sentinel master-reboot-down-after-period " + group + " 2000"},
	})
	// Redis answers once per so many bytes loaded, so small keys alone would keep it silent.
	padding := []any{"MSET"}
	for _, key := range ft.Keys("padding", 1000) {
		padding = append(padding, key, noise(1024))
	}
	f.A.Must(padding...)
	f.A.Must("SAVE")
	f.A.Configure("key-load-delay 30000", "loading-process-events-interval-bytes 1024").WriteConfig()
	f.A.Restart()

	primary := f.AwaitPrimary(f.B, f.C)
	reported(f, "loading", naming(f.A))
	ft.Check(t, f.A.Info().Expect("loading", 1))

	f.A.Must("CONFIG", "SET", "key-load-delay", 0)
	ft.Check(t, f.Converges(primary).HoldsSeed())
}

func TestPrimaryThatCannotSaveIsReplacedAndPassedOver(t *testing.T) { // S24
	on(t, bothKinds, func(t *testing.T, o ft.Options) {
		o.Prepare = func(f *ft.Fleet) { f.A.Configure("save 3600 1", "replica-priority 1") }
		f := ft.Start(t, o)
		ft.Check(t, os.RemoveAll(f.A.DataDir))
		_, _ = f.A.Do("BGSAVE") // it may fail at once, or later
		f.A.AwaitInfo("rdb_last_bgsave_status", "err")

		primary := f.AwaitPrimary(f.B, f.C)
		reported(f, "misconf", naming(f.A))
		f.A.AwaitInfo("role", "slave")
		survivor := ft.Except(f.Nodes, f.A, primary)[0]
		survivor.AwaitLevel(primary)

		primary.Kill()
		ft.Check(t, f.AwaitPrimary(survivor).HoldsSeed())
	})
}
