package aof

import (
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/picket-ha/picket/internal/atomicfile"
)

// Rewrite replaces the files by a snapshot and a new increment, while appends
// go on. It calls begin at most once, with Lock held; the function that begin
// returns must write the data as of that moment, as an RDB. One Rewrite may
// run at a time.
func (l *Log) Rewrite(begin func() func(io.Writer) error) error {
	var r rewrite
	err := l.withTurn(func() error { return l.cut(&r, begin) })
	if err == nil {
		err = atomicfile.Stream(l.opts.FS, l.opts.path(r.base.file), atomicfile.DataMode, r.writeBase)
	}
	return l.withTurn(func() error {
		if err == nil {
			err = l.adopt(&r)
		}
		l.opts.Lock.Lock()
		stale := l.Stale()
		l.opts.Lock.Unlock()
		if err != nil && stale {
			return l.abandon(err)
		}
		return err
	})
}

type rewrite struct {
	base, increment part
	generation      int64
	writeBase       func(io.Writer) error
}

// cut ends the current increment at the moment of a snapshot, and starts the next.
func (l *Log) cut(r *rewrite, begin func() func(io.Writer) error) error {
	at := l.opts.Location
	if err := at.FS.MkdirAll(at.Dir, 0o750); err != nil {
		return err
	}
	if err := at.FS.SyncDir(filepath.Dir(at.Dir)); err != nil {
		return err
	}
	if len(l.manifest) == 0 {
		if err := at.markUnfinished(); err != nil {
			return err
		}
	}
	taken := slices.Concat(l.manifest, l.attempted)
	r.base, r.increment = taken.next(at, typeBase), taken.next(at, typeIncrement)
	// A file of that name is left from a failure, which may have been that of its sync.
	if _, err := at.FS.Stat(at.path(r.increment.file)); err == nil {
		if err := at.FS.Remove(at.path(r.increment.file)); err != nil {
			return err
		}
	}
	next, err := openIncrement(at, r.increment, os.O_CREATE|os.O_EXCL)
	if err != nil {
		return err
	}

	l.opts.Lock.Lock()
	last, continued := l.take(), !l.Stale()
	r.writeBase, r.generation = begin(), l.generation
	l.collecting, l.db, l.notes = true, -1, noteWriter{}
	l.appendNote()
	l.opts.Lock.Unlock()

	// The old files and the new increment are a whole, if the base never comes.
	if continued {
		longer := append(slices.Clone(l.manifest), r.increment)
		if err = l.write(last, true); err == nil {
			err = l.saveManifest(longer)
		}
		if err != nil {
			l.listedGeneration.Store(0) // now only the new base can help
			_ = l.fail(err)
		}
	}
	if l.file != nil {
		_ = l.file.Close() // synced above, or superseded
	}
	l.file, l.unwritten = next, nil
	return nil
}

func (l *Log) saveManifest(m manifest) error {
	l.attempted = append(l.attempted, m[0], m[len(m)-1])
	if err := m.save(l.opts.Location); err != nil {
		return err
	}
	l.manifest, l.attempted = m, nil
	return nil
}

// adopt makes the new base and increment the only files.
func (l *Log) adopt(r *rewrite) error {
	old := l.manifest
	if err := l.saveManifest(manifest{r.base, r.increment}); err != nil {
		return err
	}
	l.listedGeneration.Store(r.generation)
	l.flush(true)
	l.measure()
	l.file.unmarkIfSound()
	l.removeUnlisted(old)
	return nil
}

// removeUnlisted deletes the parts of the old manifest, and what crashes have left.
// It ignores errors, since a file that stays only wastes space.
func (l *Log) removeUnlisted(old manifest) {
	at := l.opts.Location
	entries, _ := at.FS.ReadDir(at.Dir)
	for _, entry := range entries {
		name := entry.Name()
		if !l.manifest.lists(name) && (old.lists(name) || l.manifest.supersedes(at, name)) {
			_ = at.FS.Remove(at.path(name))
		}
	}
	atomicfile.RemoveLeftoversByPrefix(at.FS, at.Dir, at.Name+".")
}
