package aof

import (
	"errors"
	"io/fs"
	"os"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	// maxUnwrittenBytes bounds what waits for a failing disk. Past it the log
	// gives up on its increment, and recovers by a rewrite.
	maxUnwrittenBytes = 256 << 20
	maxIdleBuffer     = 4 << 20
)

// ErrClosed is returned to those who wait on a Log that was closed.
var ErrClosed = errors.New("the append-only file is closed")

// Options configures a Log.
type Options struct {
	Location
	// Lock is the lock under which commands run. Methods say whether they need
	// it held; the rest must be called without it.
	Lock sync.Locker
	// Note is called, with Lock held, for the note that ends each write.
	Note func() Note
}

// Log appends to an append-only file.
//
// Appending only fills a buffer. The first caller of Commit to find no write
// under way writes for everyone, so that clients share one write and one sync.
//
// A Log is stale while its files do not lead to the data in memory: when there
// are none yet, after Invalidate, and after a failed sync. Rewrite cures that.
type Log struct {
	opts Options

	// Guarded by opts.Lock.
	pending     []byte
	db          int
	collecting  bool  // appended commands have a file to go to
	generation  int64 // counts invalidations
	notes       noteWriter
	notedTicket int64 // the one that the last note covers

	appended, written, synced atomic.Int64 // tickets
	size, baseSize            atomic.Int64
	listedGeneration          atomic.Int64 // the one that the manifest on disk belongs to
	failure                   atomic.Pointer[error]

	mu     sync.Mutex
	moved  sync.Cond
	busy   bool // someone has the turn
	closed bool

	// Guarded by the turn.
	manifest manifest
	// attempted has the last parts of each save that failed since. The manifest on
	// disk may list them, so their names must not be used again.
	attempted manifest
	file      *increment
	unwritten []byte
	flushed   int64 // the ticket that Flush last synced
}

// Open returns a Log. With resume, the caller has just loaded the files and
// they are continued; otherwise, or if they cannot be, the Log begins stale.
func Open(opts Options, resume bool) (*Log, error) {
	l := &Log{opts: opts, db: -1, generation: 1}
	l.moved.L = &l.mu
	var err error
	if l.manifest, err = readManifest(opts.Location); errors.Is(err, fs.ErrNotExist) {
		return l, nil
	} else if err != nil {
		return nil, err
	}
	if last := l.manifest[len(l.manifest)-1]; resume && last.kind == typeIncrement && !opts.isUnfinished() {
		if l.file, err = openIncrement(opts.Location, last, 0); err != nil {
			return nil, err
		}
		l.collecting = true
		l.listedGeneration.Store(l.generation)
		l.measure()
	}
	return l, nil
}

func (l *Log) measure() {
	size := l.manifest.size(l.opts.Location)
	l.size.Store(size)
	l.baseSize.Store(size)
}

// Append adds encoded commands that begin in database db and leave endDB
// selected. Lock must be held.
func (l *Log) Append(db, endDB int, commands []byte) {
	l.appended.Add(1)
	if !l.collecting {
		return
	}
	if db != l.db {
		l.pending = resp.AppendCommand(l.pending, "SELECT", strconv.Itoa(db))
	}
	l.pending, l.db = append(l.pending, commands...), endDB
}

// Touch has the next Commit write a note even if no command precedes it. Lock
// must be held.
func (l *Log) Touch() { l.appended.Add(1) }

// Invalidate says that the data was replaced. Lock must be held.
func (l *Log) Invalidate() {
	l.pending, l.collecting = nil, false
	l.generation++
	l.appended.Add(1)
}

// Stale reports whether a Rewrite is needed. Lock must be held.
func (l *Log) Stale() bool { return l.listedGeneration.Load() != l.generation }

// Ticket stands for everything appended so far.
func (l *Log) Ticket() int64 { return l.appended.Load() }

// Synced reports whether the commands behind ticket are on stable storage.
func (l *Log) Synced(ticket int64) bool { return l.synced.Load() >= ticket }

// Err returns why the log cannot be written at present, or nil.
func (l *Log) Err() error {
	if err := l.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Size returns the bytes in all parts, now and after the last rewrite.
func (l *Log) Size() (current, base int64) { return l.size.Load(), l.baseSize.Load() }

// Commit returns once the commands behind ticket are with the operating system
// or, if durable, on stable storage. A durable Commit of a stale Log waits for
// its Rewrite.
func (l *Log) Commit(ticket int64, durable bool) error {
	reached := &l.written
	if durable {
		reached = &l.synced
	}
	if reached.Load() >= ticket {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for flushed := false; reached.Load() < ticket; {
		switch {
		case l.closed:
			return ErrClosed
		case l.Err() != nil:
			return l.Err()
		case l.busy || flushed:
			l.moved.Wait()
		default:
			l.busy, flushed = true, true
			l.mu.Unlock()
			l.flush(durable)
			l.mu.Lock()
			l.busy = false
			l.moved.Broadcast()
		}
	}
	return nil
}

// withTurn runs do as the only user of the files.
func (l *Log) withTurn(do func() error) error {
	l.mu.Lock()
	for l.busy {
		l.moved.Wait()
	}
	closed := l.closed
	l.busy = true
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.busy = false
		l.moved.Broadcast()
	}()
	if closed {
		return ErrClosed
	}
	return do()
}

// Flush writes what nobody has committed, and retries after a failure. With
// durable it then syncs, without holding up other writers.
func (l *Log) Flush(durable bool) {
	var file *increment
	_ = l.withTurn(func() error {
		l.flush(false)
		if written := l.written.Load(); durable && written > l.flushed {
			file, l.flushed = l.file, written
		}
		return nil
	})
	if file == nil {
		return
	}
	if err := file.Sync(); err != nil && !errors.Is(err, os.ErrClosed) {
		_ = l.withTurn(func() error { return l.abandon(err) })
	}
}

// group is the commands taken from the buffer at one moment.
type group struct {
	ticket, generation int64
	collected          bool
}

// take moves the buffer to unwritten. Lock and the turn must be held.
func (l *Log) take() group {
	g := group{l.appended.Load(), l.generation, l.collecting}
	if l.collecting && g.ticket != l.notedTicket {
		l.appendNote()
	}
	if len(l.unwritten) == 0 {
		l.unwritten, l.pending = l.pending, l.unwritten
	} else {
		l.unwritten, l.pending = append(l.unwritten, l.pending...), l.pending[:0]
	}
	return g
}

// appendNote needs Lock held.
func (l *Log) appendNote() {
	l.pending, l.notedTicket = l.notes.append(l.pending, l.opts.Note()), l.appended.Load()
}

func (l *Log) flush(durable bool) {
	l.opts.Lock.Lock()
	g := l.take()
	l.opts.Lock.Unlock()
	_ = l.write(g, durable) // the outcome is in Err
}

func (l *Log) write(g group, durable bool) error {
	if len(l.unwritten) > 0 {
		n, err := l.file.Write(l.unwritten)
		l.size.Add(int64(n))
		if err != nil {
			// A later attempt completes the command that this one cut.
			if l.unwritten = l.unwritten[n:]; len(l.unwritten) > maxUnwrittenBytes {
				return l.abandon(err)
			}
			return l.fail(err)
		}
		if l.unwritten = l.unwritten[:0]; cap(l.unwritten) > maxIdleBuffer {
			l.unwritten = nil
		}
	}
	if durable && g.collected {
		if err := l.file.Sync(); err != nil {
			return l.abandon(err)
		}
	}
	l.written.Store(g.ticket)
	if g.generation == l.listedGeneration.Load() {
		l.failure.Store(nil)
		if durable {
			l.synced.Store(g.ticket)
		}
	}
	return nil
}

func (l *Log) fail(err error) error {
	l.failure.Store(&err)
	return err
}

// abandon fails the Log until a Rewrite succeeds. The turn must be held.
func (l *Log) abandon(err error) error {
	l.opts.Lock.Lock()
	defer l.opts.Lock.Unlock()
	l.Invalidate()
	l.unwritten = nil
	return l.fail(err)
}

// Close ends the Log; with flush, after writing and syncing everything.
func (l *Log) Close(flush bool) error {
	return l.withTurn(func() (err error) {
		if flush {
			l.flush(true)
			err = l.Err()
		}
		l.mu.Lock()
		l.closed = true
		l.mu.Unlock()
		if l.file != nil {
			err = errors.Join(err, l.file.Close())
		}
		return err
	})
}
