package cluster

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/replstream/internal/cluster/layout"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/replication"
)

const saveRetry = time.Second

var fileFormat = atomicfile.Format{Name: "picket-cluster", Oldest: 1, Newest: 1, Indented: true}

// contents is what a node must know of its cluster even if it loses its data.
type contents struct {
	layout.Gossip
	// Follows is the primary of a replica.
	Follows replication.Address `json:"follows,omitzero"`
	// Moves and Recalls stand only if the node starts without data, which has its own.
	Moves   []slots.Move `json:"moves,omitempty"`
	Recalls []slots.Move `json:"recalls,omitempty"`

	serial int64
}

func (c contents) encode() ([]byte, error) {
	body, err := json.Marshal(c)
	if err != nil {
		return nil, err
	}
	return fileFormat.Encode(fileFormat.Newest, body)
}

func decodeFile(data []byte) (c contents, err error) {
	if !json.Valid(data) && bytes.Contains(data, []byte("vars currentEpoch")) {
		return c, errors.New("is Redis's, and Picket nodes cannot join a Redis Cluster: name another cluster-config-file, and form a new cluster")
	}
	err = fileFormat.Decode(data, &c)
	if newer, ok := errors.AsType[*atomicfile.NewerError](err); ok {
		return c, fmt.Errorf("has version %d, and this release reads up to %d: run a newer one", newer.Version, newer.Newest)
	}
	if err == nil {
		err = c.check()
	}
	if err != nil {
		return contents{}, fmt.Errorf("is damaged (%w): restore it, or delete it to start as a new node", err)
	}
	return c, nil
}

func (c contents) check() error {
	if self := c.Card(c.From); self == nil || self.Forgotten {
		return errors.New("it does not list its own node")
	}
	return errors.Join(c.Check(), layout.CheckMoves(c.Moves), layout.CheckMoves(c.Recalls))
}

// A file is the cluster file, locked against other nodes.
type file struct {
	files vfs.FS
	path  string
	lock  *os.File
	taken int64 // counts the contents handed out for writing; under the engine's lock

	mu      sync.Mutex
	written int64
}

// lockFile locks a second file, since the first is replaced by each write. The
// lock holds no data, and is always the operating system's.
func lockFile(files vfs.FS, path string) (*file, error) {
	if path == "" {
		return &file{}, nil
	}
	lock, err := os.OpenFile(path+".lock", os.O_CREATE|os.O_RDWR, atomicfile.DataMode)
	if err != nil {
		return nil, fmt.Errorf("a cluster node must be able to write beside its cluster-config-file: %w", err)
	}
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		lock.Close()
		return nil, fmt.Errorf("another node is using %s: give each its own dir or cluster-config-file", path)
	}
	return &file{files: files, path: path, lock: lock}, nil
}

// inMemory is true of a node that keeps no files.
func (f *file) inMemory() bool { return f.path == "" }

// statePath is where the replicator's state goes.
func (f *file) statePath() string {
	if f.inMemory() {
		return ""
	}
	return f.path + ".state"
}

func (f *file) unlock() {
	if f.inMemory() {
		return
	}
	_ = syscall.Flock(int(f.lock.Fd()), syscall.LOCK_UN) // a child of this process may share the descriptor
	f.lock.Close()
}

func (f *file) read() (c contents, found bool, err error) {
	if f.inMemory() {
		return c, false, nil
	}
	data, err := vfs.ReadFile(f.files, f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return c, false, nil
	} else if err != nil {
		return c, false, fmt.Errorf("reading the cluster file: %w", err)
	}
	if c, err = decodeFile(data); err != nil {
		return c, false, fmt.Errorf("the cluster file %s %w", f.path, err)
	}
	return c, true, nil
}

// number places contents after all that were handed out before.
func (f *file) number(c contents) contents {
	f.taken++
	c.serial = f.taken
	return c
}

// write replaces the file, unless later contents have. It needs no lock.
func (f *file) write(c contents) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.inMemory() || c.serial < f.written {
		return nil
	}
	data, err := c.encode()
	if err == nil {
		err = atomicfile.Write(f.files, f.path, data, atomicfile.DataMode)
	}
	if err != nil {
		return fmt.Errorf("cannot write the cluster file %s: %w", filepath.Base(f.path), err)
	}
	f.written = c.serial
	return nil
}

func (c *Cluster) contents() contents {
	return c.file.number(contents{Gossip: c.layout.Whole(), Follows: c.Repl.Standing().Primary, Moves: c.ledger.Moves(), Recalls: c.ledger.Recalls()})
}

// A save is the next write of the file, which all changes until then share.
type save struct {
	done chan struct{}
	err  error
}

// markUnsaved has the file written within a tick.
func (c *Cluster) markUnsaved() {
	if c.unsaved == nil {
		c.unsaved = &save{done: make(chan struct{})}
	}
}

// saveSoon has it written at once, without waiting for that.
func (c *Cluster) saveSoon() *save {
	c.markUnsaved()
	signal(c.saveAsked)
	return c.unsaved
}

// replyOnceSaved ends a command that has changed what the file holds.
func (c *Cluster) replyOnceSaved(s *command.Session, status string) error {
	pending, queued := c.saveSoon(), s.Atomic()
	if queued {
		s.Status(status)
	}
	s.Conn.Defer(func() {
		if queued {
			_ = s.Conn.Wait(pending.done, 0) // the reply has no room for a failure, which is logged
		} else if pending.await(s) {
			s.Status(status)
		}
	})
	return nil
}

// await reports whether the file was written, and if not, tells the client. Call it without the lock.
func (pending *save) await(s *command.Session) bool {
	if s.Conn.Wait(pending.done, 0) != nil {
		return false
	}
	if pending.err != nil {
		s.Errorf("ERR the change is in effect, but a restart may forget it: %v", pending.err)
	}
	return pending.err == nil
}

func (c *Cluster) runSaves() {
	for failing := false; ; {
		select {
		case <-c.ctx.Done():
			return
		case <-c.saveAsked:
		}
		err := c.save()
		if err != nil && !failing {
			c.Log.Error("a restart would forget changes to the cluster; retrying", "error", err)
		}
		if failing = err != nil; failing {
			sleep(c.ctx, saveRetry)
		}
	}
}

// save writes the file if anything has changed. Call it without the lock.
func (c *Cluster) save() error {
	c.Engine.Lock()
	pending := c.unsaved
	if c.unsaved = nil; pending == nil {
		c.Engine.Unlock()
		return nil
	}
	now := c.contents()
	c.Engine.Unlock()
	defer close(pending.done)
	if pending.err = c.file.write(now); pending.err != nil {
		c.locked(c.markUnsaved)
	}
	return pending.err
}
