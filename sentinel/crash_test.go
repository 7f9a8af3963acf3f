package sentinel_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/internal/vfs/crashfs"
	"github.com/picket-ha/picket/sentinel"
)

// told is what a sentinel has told others, and so must remember.
type told struct {
	id        string
	voteEpoch int
	quorum    int
}

func openOn(disk vfs.FS) (*sentinel.Sentinel, error) {
	return sentinel.NewOn(disk, testConfig("", monitorLine, "sentinel state-file /data/sentinel.state"))
}

func (r *running) grants(epoch int, candidate string) bool {
	reply := r.do(fmt.Sprint("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 ", epoch, " ", candidate))
	return strings.HasSuffix(reply, fmt.Sprintf(" %s %d]", candidate, epoch))
}

func TestCrashAtEveryChangeKeepsVotes(t *testing.T) {
	crashfs.Explore(t, crashfs.Exploration[told]{Dir: "/data", PowerCuts: 4, Scenario: voteAndRestart, Recover: recoverVotes})
}

func voteAndRestart(t *testing.T, run *crashfs.Run[told]) {
	for round := range 2 {
		opened, err := openOn(run.Disk)
		if err != nil && run.Failed() {
			opened, err = openOn(run.Disk)
		}
		ft.Check(t, err)
		s := serve(t, opened)
		id := s.do("SENTINEL MYID")
		run.Promise(func(p *told) { p.id = id })
		epoch, quorum := 7+round, 3+round
		ft.Eventually(t, "it votes", func() error {
			if !s.grants(epoch, "a") {
				return fmt.Errorf("no vote in epoch %d", epoch)
			}
			return nil
		})
		run.Promise(func(p *told) { p.voteEpoch = epoch })
		if s.do(fmt.Sprint("SENTINEL SET g quorum ", quorum)) == "OK" {
			run.Promise(func(p *told) { p.quorum = quorum })
		}
		if err := s.end(); err != nil && !run.Failed() {
			t.Fatal(err)
		}
	}
}

func recoverVotes(t *testing.T, disk *crashfs.FS, promised told) error {
	opened, err := openOn(disk)
	if err != nil {
		return err
	}
	s := serve(t, opened)
	defer s.stop()
	group, err := s.client.Do(t.Context(), "SENTINEL", "MASTER", "g").Result()
	ft.Check(t, err)
	quorum, err := strconv.Atoi(fmt.Sprint(group.(map[any]any)["quorum"]))
	ft.Check(t, err)
	switch id := s.do("SENTINEL MYID"); {
	case promised.id != "" && id != promised.id:
		return fmt.Errorf("its id is now %s", id)
	case promised.voteEpoch > 0 && s.grants(promised.voteEpoch, "b"):
		return fmt.Errorf("it voted twice in epoch %d", promised.voteEpoch)
	case quorum < promised.quorum:
		return fmt.Errorf("the quorum is back at %d", quorum)
	}
	return nil
}
