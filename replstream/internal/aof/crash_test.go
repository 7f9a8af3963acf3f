package aof

import (
	"fmt"
	"io"
	"os"
	"slices"
	"testing"

	"github.com/picket-ha/picket/internal/vfs/crashfs"
)

// kept is what a journal has promised.
type kept struct {
	// synced is the last note that was acknowledged as such. Histories are named in order.
	synced Note
}

// A word is the name of its history, which is one letter, and its own index.
func historyOf(words []string) string {
	if len(words) == 0 {
		return ""
	}
	return words[0][:1]
}

// crashingJournal goes on after errors, as a node does.
type crashingJournal struct {
	*journal
	run *crashfs.Run[kept]
}

func locationOn(disk *crashfs.FS) Location { return Location{disk, "/data/parts", "a"} }

func (j *crashingJournal) write(durable bool) {
	ticket := j.add(fmt.Sprint(j.history, len(j.words)))
	// A durable commit would wait for the rewrite that the caller has yet to do.
	durable = durable && !j.log.Stale()
	if j.log.Commit(ticket, durable) == nil && durable {
		j.run.Promise(func(k *kept) { k.synced = Note{j.history, int64(len(j.words))} })
	}
}

// rewrite also writes while the base is being made.
func (j *crashingJournal) rewrite() error {
	return j.log.Rewrite(func() func(io.Writer) error {
		writeBase := j.snapshot()
		return func(w io.Writer) error {
			j.write(true)
			return writeBase(w)
		}
	})
}

func (j *crashingJournal) rewriteUntilCurrent() {
	if j.rewrite() != nil {
		check(j.t, j.rewrite())
	}
	if j.log.Stale() {
		check(j.t, j.rewrite())
	}
}

// replace is what a full sync does.
func (j *crashingJournal) replace(history string) {
	j.log.Invalidate()
	j.history, j.words = history, nil
	j.write(false)
}

// restart kills the process, which leaves what it has not synced to the next one.
func (j *crashingJournal) restart() {
	_ = j.log.Close(false)
	words, _, err := load(j.at, true)
	if err != nil {
		words, _, err = load(j.at, true)
	}
	check(j.t, err)
	j.words, j.history = words, historyOf(words)
	if j.log, err = Open(j.options(), true); err != nil {
		j.open(true)
	}
}

func TestCrashAtEveryChange(t *testing.T) {
	for name, story := range map[string]func(*crashingJournal){
		"appends": func(j *crashingJournal) {
			for _, durable := range []bool{true, false, false, true, false} {
				j.write(durable)
			}
			j.log.Flush(true)
			j.write(true)
		},
		"rewrites": func(j *crashingJournal) {
			j.write(false)
			j.rewriteUntilCurrent()
			j.write(true)
		},
		"a full sync": func(j *crashingJournal) {
			j.write(true)
			j.replace("b")
			j.rewriteUntilCurrent()
			j.write(true)
		},
		"a restart after appends": func(j *crashingJournal) {
			j.write(true)
			j.write(false)
			j.restart()
			j.write(true)
			j.rewriteUntilCurrent()
		},
		"a restart after a full sync": func(j *crashingJournal) {
			j.replace("b")
			_ = j.rewrite()
			j.restart()
			j.write(true)
			j.rewriteUntilCurrent()
		},
	} {
		t.Run(name, func(t *testing.T) {
			crashfs.Explore(t, crashfs.Exploration[kept]{
				Dir: "/data", PowerCuts: 4, Recover: recoverJournal,
				Scenario: func(t *testing.T, run *crashfs.Run[kept]) {
					j := &crashingJournal{&journal{t: t, at: locationOn(run.Disk), history: "a"}, run}
					j.open(false)
					j.write(false)
					j.rewriteUntilCurrent()
					story(j)
				},
			})
		})
	}
}

func recoverJournal(t *testing.T, disk *crashfs.FS, promised kept) error {
	words, loaded, err := load(locationOn(disk), true)
	if err != nil {
		return err
	}
	history, held := historyOf(words), int64(len(words))
	for i, word := range words {
		if word != fmt.Sprint(history, i) {
			return fmt.Errorf("%q never was the data", words)
		}
	}
	noteIsTrue := loaded.Note.History == history && loaded.Note.Offset <= held && loaded.PastNote == (loaded.Note.Offset < held)
	switch synced := promised.synced; {
	case history < synced.History || (history == synced.History && held < synced.Offset):
		return fmt.Errorf("%q lacks a synced write", words)
	case loaded.Found && !loaded.AtBase && !noteIsTrue:
		return fmt.Errorf("%q has the note %+v", words, loaded)
	}

	// The files must also take more, and keep it through another power cut.
	j := &journal{t: t, at: locationOn(disk), history: history, words: words}
	if j.open(loaded.Found); j.log.Stale() {
		check(t, j.log.Rewrite(j.snapshot))
	}
	check(t, j.log.Commit(j.add("later"), true))
	if words, _, err = load(locationOn(disk.Synced()), false); err != nil || !slices.Equal(words, j.words) {
		return fmt.Errorf("a second power cut left %q of %q: %v", words, j.words, err)
	}
	return nil
}

func TestRewriteRemovesWhatCrashesLeft(t *testing.T) {
	j := newJournal(t)
	check(t, j.log.Rewrite(j.snapshot))
	left := map[string]bool{"1.base.rdb": false, "1.incr.aof": false, "1.incr.aof.tail-9": true, "9.base.rdb": true, "1.base.rdb.bak": true}
	for name := range left {
		check(t, os.WriteFile(j.at.path("appendonly.aof."+name), nil, 0o600))
	}
	check(t, j.log.Rewrite(j.snapshot))
	for name, stays := range left {
		if _, err := os.Stat(j.at.path("appendonly.aof." + name)); (err == nil) != stays {
			t.Errorf("%s: %v", name, err)
		}
	}
}
