package e2e

import (
	"errors"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// stopsTakingWrites waits until the node refuses a write with the error code.
func stopsTakingWrites(t *testing.T, node *ft.Process, code string) {
	t.Helper()
	ft.Eventually(t, node.String()+" refuses writes with "+code, func() error {
		if reply, _ := node.Do("SET", "probe", 1); !strings.HasPrefix(reply.Text, code) {
			return errors.New("it answers " + reply.String())
		}
		return nil
	})
}

func TestLeasedGroupOutlivesAllItsSentinels(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, ft.Options{Leased: true, DownAfter: 2 * quiet / 3})
	kill(f.Sentinels...)
	ft.Throughout(t, 2*quiet, "A takes writes", func() error {
		_, err := f.A.Do("INCR", "counter")
		return err
	})

	f.C.Kill() // A can no longer rule out that C was promoted
	stopsTakingWrites(t, f.A, "READONLY")
	f.StartSentinels()
	f.StartWriters(1)
}

func TestSupervisedPrimaryTakesNoWriteBeforeItsFirstLease(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{Leased: true})
	f.StartNodes()
	refused(t, f.A, "^READONLY", "SET", "early", 1)
	f.StartSentinels()
	f.StartWriters(1)
}

func TestQuorumAcknowledgesNothingWithoutAMajority(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, allModes["quorum"])
	writers := f.StartWriters(2)
	f.C.Kill()
	writers.AwaitProgress()

	f.B.Kill()
	stopsTakingWrites(t, f.A, "NOREPLICAS")
	f.B.Start()
	keptEveryWrite(f, writers)
}

func TestQuorumLosesNothingWhenThePrimaryIsKilled(t *testing.T) {
	on(t, variants{"leased": allModes["quorum"], "without leases": {Durable: true}}, func(t *testing.T, o ft.Options) {
		f := ft.Start(t, o)
		writers := f.StartWriters(4)
		keptEveryWrite(f, writers, failsOver(f))
	})
}

func TestQuorumWaitsRatherThanPromoteAnOutdatedNode(t *testing.T) {
	t.Parallel()
	o := allModes["quorum"]
	o.Isolated = true
	f := ft.Start(t, o)
	f.C.Host.Cut(f.A.Host)
	writers := f.StartWriters(1) // acknowledged by A and B alone
	freeze(f.A, f.B)

	reported(f, "no-candidate")
	staysPrimary(f, f.A)
	f.B.Resume()
	keptEveryWrite(f, writers, f.B, f.C)
}

func TestQuorumTakesInANewNode(t *testing.T) {
	t.Parallel()
	f := ft.Start(t, allModes["quorum"])
	writers := f.StartWriters(1)
	f.AddNode().Start()
	f.AwaitReady()
	f.A.Kill()
	keptEveryWrite(f, writers, f.Nodes[1:]...)
}

func TestQuorumIsRefusedOnStockNodes(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{Durable: true, Prepare: func(f *ft.Fleet) { f.C.Kind = ft.Redis }})
	f.StartNodes()
	f.StartSentinels()
	reported(f, "durability", naming(f.C))
	ft.Check(t, f.A.Info().Expect("picket_members", ""))
}
