package command

import (
	"errors"
	"io"
	"runtime"

	"github.com/picket-ha/picket/replstream/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

// A Dataset is a keyspace that no client sees yet. Pass it to Install or Release it.
type Dataset struct{ keyspace *store.Keyspace }

// NewDataset returns an empty dataset. Call it without the lock.
func (e *Engine) NewDataset() *Dataset {
	e.Lock()
	defer e.Unlock()
	e.stampNewKeys()
	d := &Dataset{store.NewKeyspace(e.keyspace.Databases())}
	d.keyspace.NewUsage = e.keyspace.NewUsage
	return d
}

// Load reads a snapshot while the present data goes on serving. Call it
// without the lock. Keep expired keys if a stream of commands is to follow.
func (e *Engine) Load(r *rdb.Reader, keepExpired bool) (*Dataset, error) {
	var now clock
	if !keepExpired {
		now.read()
	}
	d := e.NewDataset()
	if err := serial.Load(d.keyspace, r, now.unixMs); err != nil {
		d.Release()
		return nil, err
	}
	return d, nil
}

// Release frees a dataset that was not installed. It needs no lock.
func (d *Dataset) Release() {
	if d.keyspace != nil {
		d.keyspace.Release()
	}
}

// Install replaces all data with the dataset's.
func (e *Engine) Install(d *Dataset) {
	old := e.keyspace
	for number := range old.Databases() {
		e.replacing(number, d.keyspace.DB(number))
	}
	e.keyspace, d.keyspace = d.keyspace, nil
	old.Release()
	e.invalidateAll()
	e.serveReady()
}

// ErrAborted is what writing a snapshot returns after Abort.
var ErrAborted = errors.New("the snapshot was abandoned")

const (
	// A step holds the lock for some tens of microseconds.
	snapshotStepKeys   = 384
	snapshotChunkBytes = 128 << 10
)

// A Snapshot is the data as it was at one moment. It must be written or aborted.
//
// A key that changes before it has been written is encoded at that moment and
// waits in memory. A slow writer therefore costs at most the snapshot's size.
type Snapshot struct {
	engine     *Engine
	walk       *store.Snapshot
	hasStreams bool
	aborted    bool

	db     int      // selected by the records so far
	filled [][]byte // chunks that wait to be written
	chunk  []byte
	spare  []byte
}

// Snapshot begins a snapshot. Several may be under way at once.
func (e *Engine) Snapshot() *Snapshot {
	s := &Snapshot{engine: e, hasStreams: e.keyspace.HasStreams(), db: -1}
	s.walk = e.keyspace.Snapshot(s.encode)
	if e.scripts.halted {
		s.Abort()
	}
	return s
}

// HasStreams reports whether any key is a stream. It needs no lock.
func (s *Snapshot) HasStreams() bool { return s.hasStreams }

// Abort abandons the snapshot. It does no harm to one that has been written.
func (s *Snapshot) Abort() {
	s.walk.Close()
	s.aborted, s.filled, s.chunk = true, nil, nil
}

func (s *Snapshot) encode(db int, e store.Entry) {
	if s.chunk == nil {
		if s.chunk, s.spare = s.spare, nil; s.chunk == nil {
			s.chunk = make([]byte, 0, snapshotChunkBytes+snapshotChunkBytes/8)
		}
	}
	if db != s.db {
		s.chunk, s.db = rdb.AppendSelectDB(s.chunk, db), db
	}
	if s.chunk = serial.AppendKey(s.chunk, &e); len(s.chunk) >= snapshotChunkBytes {
		s.filled, s.chunk = append(s.filled, s.chunk), nil
	}
}

// WriteTo writes the records of all keys, which an rdb.Writer frames as a
// file. Call it once, without the lock.
func (s *Snapshot) WriteTo(w io.Writer) (total int64, err error) {
	var chunk []byte
	for done := false; !done && err == nil; {
		if chunk, done, err = s.step(chunk); len(chunk) > 0 {
			var n int
			n, err = w.Write(chunk)
			total += int64(n)
		}
		runtime.Gosched() // or this goroutine would take the lock again ahead of a waiting client
	}
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	s.Abort()
	return total, err
}

// step takes back a chunk that was written and returns the next, if one is ready.
func (s *Snapshot) step(written []byte) (chunk []byte, done bool, err error) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	if s.aborted {
		return nil, true, ErrAborted
	}
	if written != nil && cap(written) <= maxRetainedBytes {
		s.spare = written[:0]
	}
	walked := len(s.filled) == 0 && s.walk.Step(snapshotStepKeys)
	if len(s.filled) > 0 {
		chunk, s.filled[0], s.filled = s.filled[0], nil, s.filled[1:]
		return chunk, false, nil
	}
	if walked {
		return s.chunk, true, nil
	}
	return nil, false, nil
}
