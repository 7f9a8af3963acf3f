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
	r.base, r.increment = l.manifest.next(at, typeBase), l.manifest.next(at, typeIncrement)
	next, err := at.FS.OpenFile(at.path(r.increment.file), os.O_WRONLY|os.O_APPEND|os.O_CREATE|os.O_TRUNC, atomicfile.DataMode)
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
			err = longer.save(at)
		}
		if err == nil {
			l.manifest = longer
		} else {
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

// adopt makes the new base and increment the only files.
func (l *Log) adopt(r *rewrite) error {
	old, fresh := l.manifest, manifest{r.base, r.increment}
	if err := fresh.save(l.opts.Location); err != nil {
		return err
	}
	l.manifest = fresh
	l.listedGeneration.Store(r.generation)
	l.flush(true)
	l.measure()
	// None of these is listed, so one that stays only wastes space.
	for _, p := range old {
		if !slices.Contains(fresh, p) {
			_ = l.opts.FS.Remove(l.opts.path(p.file))
		}
	}
	atomicfile.RemoveLeftoversByPrefix(l.opts.FS, l.opts.Dir, l.opts.Name+".")
	return nil
}
