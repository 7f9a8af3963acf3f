package node

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/command"
)

const catchUpPoll = 5 * time.Millisecond

var errShutdownCancelled = errors.New("the shutdown was cancelled")

type shutdownOptions struct {
	save, noSave bool
	now          bool // do not wait for replicas
	force        bool // stop even if saving fails
	final        bool // as force, but report the failure; and it cannot be cancelled
}

// shutdown is one that is under way.
type shutdown struct {
	cancellable, cancelled bool
	over                   chan struct{}
}

func (n *Node) shutdownCommand(s *command.Session, args [][]byte) error {
	var o shutdownOptions
	var abort bool
	flags := map[string]*bool{"save": &o.save, "nosave": &o.noSave, "now": &o.now, "force": &o.force, "abort": &abort}
	given := 0
	for word, flag := range flags {
		for _, arg := range args[1:] {
			if resp.IsWord(arg, word) {
				*flag, given = true, given+1
			}
		}
	}
	switch {
	case given != len(args)-1 || o.save && o.noSave || abort && o != (shutdownOptions{}):
		return errSyntax
	case abort && (n.stopping == nil || !n.stopping.cancellable):
		return errors.New("ERR No shutdown in progress.")
	case abort:
		n.stopping.cancelled = true
		s.OK()
	case n.loading: // what is on disk is better than what is in memory
		n.end()
		s.Conn.Kill()
	default:
		s.Conn.Defer(func() {
			if s.Conn.Flush() != nil {
				s.Conn.Kill() // earlier replies could not be confirmed; the order stands
			}
			if err := n.shutDown(o); err != nil {
				n.log.Error("not shutting down", "error", err)
				s.Error("ERR Errors trying to SHUTDOWN. Check logs.")
				return
			}
			s.Conn.Kill()
		})
	}
	return nil
}

// shutDown stops writes, lets the replicas catch up, saves, and ends the node's
// life. After an error the node serves again. Call it without the lock.
func (n *Node) shutDown(o shutdownOptions) error {
	n.engine.Lock()
	for n.stopping != nil {
		over := n.stopping.over
		n.engine.Unlock()
		if <-over; n.life.Err() != nil {
			return nil
		}
		n.engine.Lock()
	}
	attempt := &shutdown{cancellable: !o.final, over: make(chan struct{})}
	defer close(attempt.over)
	n.stopping = attempt
	n.repl.BeginStop()
	snapshot, patience := o.save || !o.noSave && n.disk.SavesAtShutdown(), n.cfg.ShutdownTimeout
	n.engine.Unlock()
	n.log.Info("shutting down", "saving", snapshot)

	if o.now {
		patience = 0
	}
	err := n.awaitReplicas(attempt, patience)
	if err == nil {
		if err = n.persist(snapshot); err != nil && o.force {
			n.log.Error("stopping although the data was not saved", "error", err)
			err = nil
		}
	}
	if err == nil || o.final {
		n.end()
		return err
	}
	n.engine.Lock()
	defer n.engine.Unlock()
	n.stopping = nil
	n.repl.CancelStop()
	return err
}

func (n *Node) awaitReplicas(attempt *shutdown, patience time.Duration) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(catchUpPoll) {
		n.engine.Lock()
		lagging, cancelled := n.repl.Lagging(), attempt.cancelled
		enough := lagging == 0 || !time.Now().Before(deadline) || n.life.Err() != nil
		attempt.cancellable = attempt.cancellable && !enough
		n.engine.Unlock()
		switch {
		case cancelled:
			return errShutdownCancelled
		case !enough:
			continue
		case lagging > 0:
			n.log.Warn("some replicas have not confirmed the last writes", "replicas", lagging)
		}
		return nil
	}
}

func (n *Node) persist(snapshot bool) error {
	complete, err := n.disk.Persist(snapshot)
	if !complete {
		return err
	}
	n.engine.Lock()
	defer n.engine.Unlock()
	if err := n.repl.RecordStop(); err != nil {
		n.log.Warn("the data is saved, but the next run will not be able to prove it", "error", err)
	}
	return nil
}
