package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const (
	guideTitle = "Recovering a group"
	// lastResort is how a problem must name FORCE.
	lastResort = "SENTINEL FAILOVER " + group + " FORCE .* gives up"
)

// guideStories has a story for each section of the guide, which must run all of its commands.
var guideStories = map[string]func(*operator){
	"A node that is in sync is away":                     forceAParkedPrimary,
	"Too few members are intact":                         forceAQuorum,
	"The only copy has priority 0":                       raiseThePriority,
	"No majority of the sentinels":                       forceWithoutAMajority,
	"A sentinel is not a voter":                          forceNewVoters,
	"A reset is refused":                                 repeatAReset,
	"A leased primary and its replicas are out of reach": forceALeasedGroup,
	"A replica refuses a full sync":                      func(op *operator) { restoreABackup(op) },
	"A stranger is at a node's address":                  forgetAStranger,
	"The group is in maintenance":                        endMaintenance,
	"After an unclean recovery or FORCE":                 readWhatWasSetAside,
}

func TestRecoveryGuide(t *testing.T) {
	t.Parallel()
	blocks := guideBlocks(t)
	delete(blocks, guideTitle)
	equal(t, "sections with commands", len(blocks), len(guideStories))
	for heading, story := range guideStories {
		run(t, heading, func(t *testing.T) {
			op := &operator{T: t, blocks: blocks[heading]}
			story(op)
			equal(t, "blocks that were not run", len(op.blocks), 0)
		})
	}
}

// The guide's first advice, to bring back what is missing, needs no command.
func TestWaitingGroupRecoversOnceWhatIsMissingIsBack(t *testing.T) {
	t.Parallel()
	run(t, "the replica of a parked primary", func(t *testing.T) {
		f := startObserved(t, stockGroup(syncEachWrite...))
		writeLate(f, f.A)
		ft.CutPower(f.Nodes...)
		f.A.ReplaceDisk().Start().AwaitInfo("role", "slave")
		startEach(f.B, f.C)
		recoversWith(f, ft.Seeded(), lateKeys)
	})
	run(t, "blank nodes beside one of priority 0", func(t *testing.T) {
		o := stockGroup()
		o.Prepare = func(f *ft.Fleet) { f.B.Configure("replica-priority 0") }
		f := startObserved(t, o)
		ft.CutPower(f.A, f.C)
		reported(f, "no-candidate", "has replica-priority 0")
		startEach(f.C.ReplaceDisk(), delayFullSyncs(f.A).ReplaceDisk())
		recoversWith(f, ft.Seeded())
	})
	run(t, "blank sentinels at the voters' addresses", func(t *testing.T) {
		f := startObserved(t, leasedGroup())
		ft.CutPower(f.Sentinels...)
		f.Sentinels[0].ReplaceDisk().Start()
		reported(f, "not-a-voter")
		startEach(f.Sentinels[1].ReplaceDisk(), f.Sentinels[2].ReplaceDisk())
		f.A.Restart() // only voters can give it a lease again
		recoversWith(f, ft.Seeded())
	})
	run(t, "a place for the set-aside file", func(t *testing.T) {
		op := &operator{T: t, blocks: guideBlocks(t)["A replica refuses a full sync"]}
		f := restartInMaintenance(op)
		obstacle := filepath.Join(f.C.DataDir, "dump.set-aside.rdb")
		ft.Check(t, os.Mkdir(obstacle, 0o750))
		op.runs(f)
		op.hears(f, "sync-refused in "+group+" cause "+naming(f.C)+" ?.* Free space")
		ft.Check(t, allHold([]*ft.Process{f.C}, lateKeys))
		ft.Check(t, os.Remove(obstacle))
		recoversWith(f, ft.Seeded())
	})
}

func holds(node *ft.Process, keys int) string {
	return fmt.Sprintf("%s has %d keys", naming(node), keys)
}

func lossOf(node *ft.Process) string { return "gives up .*" + naming(node) + " holds" }

// restartFromSnapshot brings A back without the late keys, after the nodes that are to be away have died.
func restartFromSnapshot(f *ft.Fleet, away ...*ft.Process) {
	f.A.Must("SAVE")
	writeLate(f, f.A)
	ft.CutPower(append(away, f.A)...)
	f.A.Start()
}

func forceAParkedPrimary(op *operator) {
	f := startObserved(op, stockGroup())
	restartFromSnapshot(f, f.B, f.C)
	reported(f, "no-candidate", "waiting for .*"+naming(f.B), holds(f.A, ft.SeedKeys), lastResort)
	op.hears(f, "restarted-with-less", "picket switchover --force "+group+" .* gives up")
	f.A.AwaitInfo("role", "slave")
	refused(op.T, f.A, "READONLY", "SET", "k", "v")

	op.runs(f, lossOf(f.B), lossOf(f.C))
	equal(op.T, "late keys that were given up", recoversWith(f, ft.Seeded()).Lost(lateKeys), len(lateKeys))
}

func forceAQuorum(op *operator) {
	f := crashWithOneOutdated(op.T)
	startEach(f.B, f.C)
	reported(f, "no-candidate", "quorum durability needs", "may have lost acknowledged writes",
		"waiting for "+naming(f.A), naming(f.B)+" has", naming(f.C)+" has", lastResort)
	op.runs(f, "primary is now "+naming(f.B), lossOf(f.A))
	recoversWith(f, ft.Seeded(), lateKeys)

	f = startObserved(op, quorumGroup(syncEachWrite...))
	out, err := op.shell(f, op.aim(f, op.blocks[0]))
	if err != nil || !matches(out, "nothing to do") {
		op.Errorf("a primary that serves should be left alone, got %v", err)
	}
	ft.CutPower(f.B, f.C)
	op.hears(f, "writes-refused", "--force --to "+naming(f.A))
	op.runs(f, "primary is now "+naming(f.A))
	recoversWith(f, ft.Seeded())
}

func raiseThePriority(op *operator) {
	o := stockGroup()
	o.NodeCount, o.Prepare = 2, func(f *ft.Fleet) { f.B.Configure("replica-priority 0") }
	f := startObserved(op, o)
	f.A.Kill()
	reported(f, "no-candidate", naming(f.B)+" has replica-priority 0", holds(f.B, ft.SeedKeys))
	op.runs(f, "OK")
	recoversWith(f, ft.Seeded())
}

func forceWithoutAMajority(op *operator) {
	f := startObserved(op, leasedGroup())
	ft.CutPower(f.Sentinels[1], f.Sentinels[2], f.A)
	reported(f, "no-majority", naming(f.Sentinels[1]), holds(f.B, ft.SeedKeys), lastResort)
	op.runs(f, lossOf(f.A))
	recoversWith(f, ft.Seeded())
}

func forceNewVoters(op *operator) {
	f := startObserved(op, leasedGroup())
	ft.CutPower(append([]*ft.Process{f.C}, f.Sentinels...)...)
	f.Sentinels[0].ReplaceDisk().Start()
	reported(f, "not-a-voter", naming(f.Sentinels[1]))
	op.hears(f, "not-a-voter .* picket switchover --force "+group+" .* gives up")
	refused(op.T, f.A, "READONLY", "SET", "k", "v")
	op.runs(f, "primary is now")
	recoversWith(f, ft.Seeded())
}

func awaitForgotten(f *ft.Fleet, node *ft.Process) {
	f.T.Helper()
	awaitView(f, node, "is forgotten", func(view ft.Fields) bool { return view == nil })
}

func repeatAReset(op *operator) {
	f := startObserved(op, leasedGroup())
	lone, others := f.Sentinels[:1], f.Sentinels[1:]
	ft.CutPower(f.C, others[0], others[1])
	awaitMissed(lone, f.C, others[0], others[1])
	op.Log("refusals:", proposeReset(lone...))
	reported(f, "reset-refused", "changed nothing")

	startEach(others...)
	recoversWith(f, ft.Seeded())
	awaitView(f, f.C, "is down", func(view ft.Fields) bool { return strings.Contains(view["flags"], "s_down") })
	awaitView(f, f.A, "serves", func(view ft.Fields) bool { return view["flags"] == "master" })
	op.runs(f)
	awaitForgotten(f, f.C)
	recoversWith(f, ft.Seeded())
}

// C joins while the sentinels are down, so it is in sync, but no lease names it.
func forceALeasedGroup(op *operator) {
	o := leasedGroup()
	o.NodeCount = 2
	f := startObserved(op, o)
	ft.ShutDown(f.Sentinels...)
	f.C = f.AddNode().Start()
	f.C.AwaitLevel(f.A)
	freeze(f.A, f.B)
	for _, s := range f.Sentinels {
		s.Reconfigure("sentinel known-replica", "sentinel known-replica "+group+" "+f.C.HostPort()).Start()
	}
	reported(f, "no-candidate", naming(f.A)+" may still be writing", holds(f.C, ft.SeedKeys), lastResort)

	ft.CutPower(f.A, f.B)
	op.runs(f, lossOf(f.A), lossOf(f.B))
	recoversWith(f, ft.Seeded())
}

// restartInMaintenance leaves A with an old snapshot, which the replicas refuse to copy.
func restartInMaintenance(op *operator) *ft.Fleet {
	f := startObserved(op, leasedGroup())
	setMaintenanceMode(f, "yes")
	restartFromSnapshot(f)
	reported(f, "maintenance", "maintenance no", holds(f.A, ft.SeedKeys), holds(f.B, ft.SeedKeys+len(lateKeys)))
	op.hears(f, "sync-refused in "+group+" cause "+naming(f.B))
	return f
}

func endMaintenance(op *operator) {
	f := restartInMaintenance(op)
	op.runs(f)
	recoversWith(f, ft.Seeded(), lateKeys)
}

func restoreABackup(op *operator) *ft.Fleet {
	f := restartInMaintenance(op)
	op.runs(f, "primary is now "+naming(f.A), lossOf(f.B))
	equal(op.T, "late keys that were given up", recoversWith(f, ft.Seeded()).Lost(lateKeys), len(lateKeys))
	return f
}

func forgetAStranger(op *operator) {
	f := startObserved(op, quorumGroup(syncEachWrite...))
	outsider, own := f.NewNode(ft.Picket, "outsider").Start(), ft.Keys("own", 10)
	outsider.Must(ft.SetAll(own)...)
	stranger := f.C
	stranger.Kill()
	stranger.Reconfigure("supervised-by-sentinel").Reconfigure("replicaof", "replicaof "+outsider.HostPort()).ReplaceDisk().Start()
	reported(f, "foreign-node", naming(stranger))

	op.runs(f)
	awaitForgotten(f, stranger)
	f.Nodes = f.Nodes[:2]
	recoversWith(f, ft.Seeded())
	stranger.AwaitLevel(outsider)
	ft.Check(op, allHold([]*ft.Process{stranger}, own))
}

func readWhatWasSetAside(op *operator) {
	f := restoreABackup(&operator{T: op.T, blocks: guideBlocks(op.T)["A replica refuses a full sync"]})
	file, port := filepath.Join(f.B.DataDir, "dump.set-aside.rdb"), strconv.Itoa(f.Observer.FreePort())
	op.places = []string{
		"/var/lib/picket", f.B.DataDir, "/tmp/aside", filepath.Join(op.TempDir(), "aside"), "127.0.0.1", f.Observer.IP, "7000", port,
	}
	op.hears(f, "data-set-aside .*"+naming(f.B)+` .*dump\.set-aside\.rdb`, "failover-forced")
	op.runs(f, lossOf(f.B))

	op.runs(f)
	reader := f.StartProgram("reader", append([]string{ft.Binary(op)}, strings.Fields(op.next(f))[1:]...)...)
	list := op.next(f)
	ft.Eventually(op, "the copy has the late keys", func() error {
		out, err := op.shell(f, list)
		keys := strings.Fields(out)
		if slices.ContainsFunc(lateKeys, func(key string) bool { return !slices.Contains(keys, key) }) {
			return fmt.Errorf("it lists %d keys (%v); its log is %s", len(keys), err, reader.Log())
		}
		return nil
	})
	op.runs(f)
	if _, err := os.Stat(file); !os.IsNotExist(err) {
		op.Errorf("%s is still there: %v", file, err)
	}
}
