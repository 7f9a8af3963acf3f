package node

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/internal/vfs/crashfs"
)

// promises is what a node has acknowledged, and what a restart must therefore show.
type promises struct {
	// synced is the log as of the last write that was acknowledged as synced.
	synced string
	// acknowledged is the log as of the last write that a quorum counted on this node for.
	acknowledged string
	// aside is the log that was set aside.
	aside string
	// positioned means that synced was stored with a position.
	positioned bool
	nodeID     string
	epoch      int64

	truth *truth
}

// truth is every state that the authors of the data passed through, in order.
type truth struct{ states []copyOfData }

// logAt returns the log that a position stands for.
func (tr *truth) logAt(id string, offset int64) (log string, known bool) {
	for _, state := range tr.states {
		if state.id == id && (state.offset <= offset || !known) {
			log, known = state.log, true
		}
	}
	return log, known
}

func (tr *truth) index(log string) int {
	return slices.IndexFunc(tr.states, func(state copyOfData) bool { return state.log == log })
}

// A story is one run of a scenario. Its subject is the node whose disk crashes.
type story struct {
	*crashfs.Run[promises]
	t       *testing.T
	config  []string
	subject *rig
	truth   *truth
}

func (s *story) startSubject() {
	var err error
	if s.subject, err = boot(s.t, s.Disk, s.config...); err != nil && s.Failed() {
		s.subject, err = boot(s.t, s.Disk, s.config...)
	}
	ft.Check(s.t, err)
	s.observe(s.subject)
}

// peer starts a node whose disk is sound.
func (s *story) peer(config ...string) *rig {
	r, err := boot(s.t, crashfs.New(dataDir), config...)
	ft.Check(s.t, err)
	s.t.Cleanup(r.kill)
	return r
}

func (s *story) observe(author *rig) string {
	state := author.data()
	s.truth.states = append(s.truth.states, state)
	return state.log
}

// write appends to the log in a transaction, and returns the log if that was acknowledged.
func (s *story) write(author *rig) (log string, acknowledged bool) {
	s.observe(author)
	word := fmt.Sprint("w", len(s.truth.states), ",")
	err := author.do("MULTI", "APPEND log "+word, "APPEND twin "+word, "EXEC")
	if err != nil && !s.Failed() {
		s.t.Fatalf("a write failed on a sound disk: %v", err)
	}
	return s.observe(author), err == nil
}

// acknowledge records that the subject has acknowledged a log.
func (s *story) acknowledge(log string) {
	s.subject.engine.Lock()
	synced, repl := s.subject.cfg.Persistence.SyncsBeforeReplying(), s.subject.repl.Status()
	s.subject.engine.Unlock()
	s.Promise(func(p *promises) {
		if repl.Entry.Includes(repl.NodeID) {
			p.acknowledged = log
		}
		if synced {
			p.synced, p.positioned = log, repl.HasBacklog
		}
	})
}

func (s *story) writeToSubject() {
	if log, ok := s.write(s.subject); ok {
		s.acknowledge(log)
	}
}

// lead makes the subject the primary of a quorum of one.
func (s *story) lead() {
	repl, _ := s.subject.status()
	s.subject.formQuorum(s.subject)
	s.Promise(func(p *promises) { p.nodeID = repl.NodeID })
	s.observe(s.subject)
}

// awaitClaim gives the subject time to store that its log is synced, or to fail at that.
func (s *story) awaitClaim() {
	s.subject.mendLog()
	ft.Eventually(s.t, "the state file claims a synced log", func() error {
		state, err := vfs.ReadFile(s.Disk, "picket-node-6379.state")
		if err == nil && !strings.Contains(string(state), `"synced_log": true`) {
			err = errors.New(string(state))
		}
		return err
	})
}

func (s *story) elect(epoch int64) {
	s.subject.insist(fmt.Sprint("PICKET FENCE ", epoch, " 1"))
	s.Promise(func(p *promises) { p.epoch = epoch })
	if repl, _ := s.subject.status(); !repl.Intact {
		// To elect it all the same is to give up what it has lost.
		s.Promise(func(p *promises) { p.acknowledged = "" })
	}
	s.subject.insist(fmt.Sprint("PICKET PROMOTE ", epoch, " 2"))
	s.observe(s.subject)
}

// rewriteWhileWriting holds the new base back until a write has gone by.
func (s *story) rewriteWhileWriting() {
	s.subject.mendLog()
	held, release := make(chan bool, 1), make(chan struct{})
	s.Watch(func(c crashfs.Change) {
		if c.Call == "create" && strings.Contains(c.Path, ".base.") {
			s.Watch(nil)
			held <- true
			<-release
		}
	})
	s.subject.insist("BGREWRITEAOF")
	s.subject.await("the rewrite is under way", func() bool { return len(held) > 0 || !s.subject.disk.Status().Rewrite.Running })
	s.writeToSubject()
	close(release)
	s.subject.mendLog()
}

func (s *story) save() {
	saved := s.subject.data()
	if s.subject.do("SAVE") == nil {
		s.Promise(func(p *promises) { p.synced, p.positioned = saved.log, saved.id != "" })
	}
}

func (s *story) shutDown() {
	last := s.subject.data()
	if s.subject.shutDown(shutdownOptions{final: true}) == nil {
		s.Promise(func(p *promises) { p.synced, p.positioned = last.log, last.id != "" })
	}
	s.subject.kill()
}

// awaitSubject waits until the subject has acknowledged all that the primary wrote.
func (s *story) awaitSubject(primary *rig, replicas int) {
	log := s.observe(primary)
	ft.Eventually(s.t, "the subject has acknowledged", func() error {
		s.subject.mendLog()
		reply, err := primary.conn.Do("WAIT", replicas, 20)
		if err == nil && reply.Int() < replicas {
			err = errors.New("not yet")
		}
		return err
	})
	s.acknowledge(log)
}

func (s *story) setAside() {
	log := s.subject.data().log
	if _, err := s.subject.disk.SetAside(s.t.Context()); err == nil {
		s.Promise(func(p *promises) { p.aside = log })
	} else if !s.Failed() {
		s.t.Fatal(err)
	}
}

func logging(policy string) []string { return []string{"appendonly yes", "appendfsync " + policy} }

func appendsAndRewrites(s *story) {
	s.lead()
	s.writeToSubject()
	s.rewriteWhileWriting()
	s.writeToSubject()
	s.shutDown()
}

func syncedLogAcrossARestart(s *story) {
	s.lead()
	s.awaitClaim()
	s.writeToSubject()
	s.subject.kill()
	s.startSubject()
	s.elect(1)
	s.writeToSubject()
}

func leavingAlways(s *story) {
	s.lead()
	s.writeToSubject()
	s.awaitClaim()
	s.subject.insist("CONFIG SET appendfsync no")
	s.writeToSubject()
}

func snapshots(s *story) {
	s.lead()
	s.writeToSubject()
	s.save()
	s.writeToSubject()
	s.shutDown()
	s.startSubject()
	s.elect(1)
	s.writeToSubject()
}

func fullSyncOverOtherData(s *story) {
	primary := s.peer()
	for range 2 {
		s.writeToSubject()
		s.setAside()
	}
	s.write(primary)
	s.subject.insist("REPLICAOF " + primary.hostPort())
	s.awaitSubject(primary, 1)
	s.write(primary)
	s.awaitSubject(primary, 1)
}

func fullSyncOfAMember(s *story) {
	primary := s.peer("repl-backlog-size 16kb")
	other := s.peer("replicaof " + primary.hostPort())
	s.subject.insist("REPLICAOF " + primary.hostPort())
	primary.await("its stream has begun", func() bool { return primary.repl.Status().HasBacklog })
	s.write(primary)
	s.awaitSubject(primary, 2)
	primary.formQuorum(primary, other, s.subject)
	s.write(primary)
	s.awaitSubject(primary, 2)
	s.awaitClaim()

	s.subject.insist("PICKET FENCE 0 1")
	// The backlog keeps whatever an attached replica has yet to read.
	primary.await("the subject has detached", func() bool { return len(primary.repl.Status().Replicas) == 1 })
	s.write(primary)
	primary.insist("SET beyond-the-backlog " + strings.Repeat("x", 100<<10))
	primary.insist("DEL beyond-the-backlog")
	s.subject.insist("PICKET FOLLOW 0 2 " + primary.hostPort())
	primary.await("a second full sync begins", func() bool { return primary.repl.Status().Syncs.PartialRefused > 0 })
	s.write(primary)
	s.awaitSubject(primary, 2)
}

func TestCrashAtEveryChange(t *testing.T) {
	silent := listen(t)
	t.Cleanup(func() { silent.Close() })
	asReplica := []string{fmt.Sprint("replicaof 127.0.0.1 ", silent.Addr().(*net.TCPAddr).Port)}
	for _, c := range []struct {
		name          string
		tell          func(*story)
		config, after []string
	}{
		{"appends and rewrites under always", appendsAndRewrites, logging("always"), nil},
		{"appends and rewrites under everysec", appendsAndRewrites, logging("everysec"), nil},
		{"a synced log across a restart", syncedLogAcrossARestart, logging("always"), nil},
		{"leaving always", leavingAlways, logging("always"), nil},
		{"snapshots", snapshots, []string{"save 3600 1", "stop-writes-on-bgsave-error no"}, nil},
		{"a full sync over other data", fullSyncOverOtherData, logging("always"), asReplica},
		{"a full sync of a member", fullSyncOfAMember, logging("always"), asReplica},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			crashfs.Explore(t, crashfs.Exploration[promises]{
				Dir: dataDir, PowerCuts: 1,
				Scenario: func(t *testing.T, run *crashfs.Run[promises]) {
					s := &story{Run: run, t: t, config: c.config, truth: &truth{}}
					run.Promise(func(p *promises) { p.truth = s.truth })
					s.startSubject()
					defer func() { s.subject.kill() }()
					c.tell(s)
				},
				Recover: func(t *testing.T, disk *crashfs.FS, promised promises) error {
					r, err := boot(t, disk, slices.Concat(c.config, c.after)...)
					if err != nil {
						return err
					}
					defer r.kill()
					return errors.Join(promised.checkData(r), promised.checkPosition(r), promised.checkState(r), promised.checkAside(r), checkLeftovers(disk))
				},
			})
		})
	}
}

// checkLeftovers looks for half-written snapshots, each of which can be as large as the data.
func checkLeftovers(disk *crashfs.FS) error {
	entries, err := disk.ReadDir(dataDir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), ".dump") {
			return fmt.Errorf("%s was not removed", entry.Name())
		}
	}
	return err
}

func (p promises) checkData(r *rig) error {
	log := r.data().log
	repl, _ := r.status()
	switch held := p.truth.index(log); {
	case held < 0:
		return fmt.Errorf("%q never was the data", log)
	case held < p.truth.index(p.synced):
		return fmt.Errorf("%q lacks a synced write", log)
	case repl.Intact && held < p.truth.index(p.acknowledged):
		return fmt.Errorf("the node calls itself intact with %q", log)
	}
	return nil
}

func (p promises) checkPosition(r *rig) error {
	log := r.data().log
	repl, _ := r.status()
	if !repl.HasBacklog {
		if p.positioned {
			return errors.New("the position is lost")
		}
		return nil
	}
	claimed, known := p.truth.logAt(repl.ID, repl.Offset)
	exact := true
	if !known {
		fork := repl.PreviousOffset - 1
		claimed, known = p.truth.logAt(repl.PreviousID, fork)
		exact = fork == repl.Offset
	}
	if !known || !strings.HasPrefix(log, claimed) || (exact && log != claimed) {
		return fmt.Errorf("the data is %q, but its position stands for %q (known: %t, exact: %t)", log, claimed, known, exact)
	}
	return nil
}

func (p promises) checkState(r *rig) error {
	repl, _ := r.status()
	if (p.nodeID != "" && repl.NodeID != p.nodeID) || repl.Epoch < p.epoch {
		return fmt.Errorf("the node is %s in epoch %d", repl.NodeID, repl.Epoch)
	}
	return nil
}

func (p promises) checkAside(r *rig) error {
	_, disk := r.status()
	if disk.SetAside.Path == "" && p.aside == "" {
		return nil
	}
	file, err := vfs.Open(r.files, disk.SetAside.Path)
	if err != nil {
		return err
	}
	defer file.Close()
	found, err := readData(file)
	if err == nil && !strings.HasPrefix(found.log, p.aside) {
		err = fmt.Errorf("%q is set aside", found.log)
	}
	return err
}
