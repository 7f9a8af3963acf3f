package command

import (
	"errors"
	"io"
	"runtime"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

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
// waits in memory. A large collection is frozen instead, and encoded piece by
// piece as it is written. A slow writer therefore costs at most a copy of the data.
type Snapshot struct {
	engine     *Engine
	walk       *store.Snapshot
	hasStreams bool
	aborted    bool

	db     int      // selected by the records in chunk
	filled [][]byte // chunks that wait to be written
	chunk  []byte
	spare  []byte
	frozen []frozenKey // wait too, or the first is being written
}

type frozenKey struct {
	db int
	*store.Frozen
}

// Snapshot begins a snapshot. Several may be under way at once.
func (e *Engine) Snapshot() *Snapshot {
	s := &Snapshot{engine: e, hasStreams: e.keyspace.HasStreams()}
	s.walk = e.keyspace.Snapshot(s.take)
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
	for _, key := range s.frozen {
		key.Close()
	}
	s.aborted, s.filled, s.chunk, s.frozen = true, nil, nil, nil
}

func (s *Snapshot) take(db int, e store.Entry) {
	if e.Large() {
		s.frozen = append(s.frozen, frozenKey{db, e.Freeze()})
		return
	}
	if s.chunk == nil {
		if s.chunk, s.spare = s.spare, nil; s.chunk == nil {
			s.chunk = make([]byte, 0, snapshotChunkBytes+snapshotChunkBytes/8)
		}
	}
	if len(s.chunk) == 0 || db != s.db { // a frozen key may come between two chunks
		s.chunk, s.db = rdb.AppendSelectDB(s.chunk, db), db
	}
	if s.chunk = serial.AppendKey(s.chunk, &e); len(s.chunk) >= snapshotChunkBytes {
		s.filled, s.chunk = append(s.filled, s.chunk), nil
	}
}

// WriteTo writes the records of all keys, which an rdb.Writer frames as a
// file. Call it once, without the lock.
func (s *Snapshot) WriteTo(w io.Writer) (total int64, err error) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	if s.aborted {
		return 0, ErrAborted
	}
	defer s.Abort()
	out := &unlockedWriter{snapshot: s, w: w}
	encoder := serial.NewEncoder(out)
	for walked := false; err == nil; {
		switch {
		case len(s.filled) > 0:
			err = s.writeChunk(out)
		case len(s.frozen) > 0:
			err = s.writeFrozen(encoder)
		case walked:
			_, err = out.Write(s.chunk)
			return out.total, err
		default:
			walked = s.walk.Step(snapshotStepKeys)
			_, err = out.Write(nil)
		}
	}
	return out.total, err
}

func (s *Snapshot) writeChunk(out io.Writer) error {
	chunk := s.filled[0]
	s.filled[0], s.filled = nil, s.filled[1:]
	_, err := out.Write(chunk)
	if cap(chunk) <= maxRetainedBytes {
		s.spare = chunk[:0]
	}
	return err
}

func (s *Snapshot) writeFrozen(encoder *serial.Encoder) error {
	for len(s.frozen) > 0 {
		key := s.frozen[0]
		if err := encoder.Encode(key.db, key.Frozen); err != nil {
			return err
		}
		key.Close()
		s.frozen[0], s.frozen = frozenKey{}, s.frozen[1:]
	}
	return encoder.Flush()
}

// An unlockedWriter lets go of the lock for each write, even of nothing.
type unlockedWriter struct {
	snapshot *Snapshot
	w        io.Writer
	total    int64
}

func (u *unlockedWriter) Write(p []byte) (n int, err error) {
	s := u.snapshot
	s.engine.mu.Unlock()
	defer func() {
		runtime.Gosched() // or this goroutine would take the lock again ahead of a waiting client
		s.engine.mu.Lock()
		if err == nil && s.aborted {
			err = ErrAborted
		}
	}()
	if len(p) > 0 {
		n, err = u.w.Write(p)
		u.total += int64(n)
	}
	return n, err
}
