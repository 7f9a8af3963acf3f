package aof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/vfs"
)

// journal is a data set of one kind: the list of words that were added to it.
type journal struct {
	t       *testing.T
	mu      sync.Mutex
	at      Location
	log     *Log
	words   []string
	history string
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newJournal(t *testing.T) *journal {
	j := &journal{t: t, history: "first", at: Location{vfs.OS{}, filepath.Join(t.TempDir(), "appendonlydir"), "appendonly.aof"}}
	j.open(false)
	check(t, j.log.Rewrite(j.snapshot))
	return j
}

func (j *journal) options() Options {
	return Options{Location: j.at, Lock: &j.mu, Note: func() Note { return Note{j.history, int64(len(j.words))} }}
}

func (j *journal) open(resume bool) {
	log, err := Open(j.options(), resume)
	check(j.t, err)
	j.log = log
	j.t.Cleanup(func() { log.Close(false) })
}

func (j *journal) add(word string) (ticket int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.words = append(j.words, word)
	j.log.Append(2, 2, resp.AppendCommand(nil, "SET", word, "1"))
	return j.log.Ticket()
}

func (j *journal) snapshot() func(io.Writer) error {
	records := rdb.AppendSelectDB(nil, 2)
	for _, word := range j.words {
		records = rdb.AppendString(rdb.AppendKey(records, rdb.KindString, word, 0), "1")
	}
	return func(out io.Writer) error {
		w, err := rdb.NewWriter(out, rdb.Header{})
		if err != nil {
			return err
		}
		_, err = w.Write(records)
		return errors.Join(err, w.Close())
	}
}

func load(at Location, repair bool) (words []string, loaded Loaded, err error) {
	loaded, err = Load(at, Loader{
		RepairTail: repair,
		Snapshot: func(r *rdb.Reader) error {
			for {
				e, err := r.Next()
				if errors.Is(err, io.EOF) {
					return nil
				} else if err != nil {
					return err
				}
				words = append(words, string(e.Key))
			}
		},
		Apply: func(args [][]byte) error {
			if resp.IsWord(args[0], "set") && len(args) > 1 {
				words = append(words, string(args[1]))
			}
			return nil
		},
	})
	return words, loaded, err
}

// expectOnDisk requires that a crash now would lose nothing.
func (j *journal) expectOnDisk() Loaded {
	j.t.Helper()
	words, loaded, err := load(j.at, false)
	if err != nil || !slices.Equal(words, j.words) {
		j.t.Fatalf("loaded %.100v, %v; want %.100v", fmt.Sprint(words), err, fmt.Sprint(j.words))
	}
	return loaded
}

func TestWrittenFormatIsStable(t *testing.T) {
	j := newJournal(t)
	j.add("base")
	check(t, j.log.Rewrite(j.snapshot))
	check(t, j.log.Commit(j.add("increment"), false))
	j.history = longHistory
	check(t, j.log.Commit(j.add("branch"), true))
	written, _ := os.ReadDir(j.at.Dir)
	for _, file := range written {
		got, _ := os.ReadFile(j.at.path(file.Name()))
		if want, err := os.ReadFile("testdata/v2/" + file.Name()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s holds %q; want %q, %v", file.Name(), got, want, err)
		}
	}
}

func TestVersion1OpensWhole(t *testing.T) {
	words, loaded, err := load(Location{vfs.OS{}, "testdata/v1", "appendonly.aof"}, false)
	if err != nil || !slices.Equal(words, []string{"base", "increment"}) || loaded.Note != (Note{"2", -1}) {
		t.Errorf("loaded %q, %+v, %v", words, loaded, err)
	}
}

var longHistory = strings.Repeat("long ", 220)

func TestVersion2OpensWhole(t *testing.T) {
	words, loaded, err := load(Location{vfs.OS{}, "testdata/v2", "appendonly.aof"}, false)
	if err != nil || !slices.Equal(words, []string{"base", "increment", "branch"}) || loaded.Note != (Note{longHistory, 3}) {
		t.Errorf("loaded %q, %+v, %v", words, loaded, err)
	}
}

func TestWhatTheNotesProve(t *testing.T) {
	const noted = "#PICKET2:h\r\n#@7\r\n"
	exact, past := Loaded{Note: Note{"h", 7}}, Loaded{Note: Note{"h", 7}, PastNote: true}
	for contents, want := range map[string]Loaded{
		"":                                       {AtBase: true},
		setA:                                     {},
		setA + noted:                             exact,
		noted + setA + "#@9\r\n":                 {Note: Note{"h", 9}},
		noted + setA:                             past,
		noted + transaction:                      past,
		noted + setA + "#@9":                     past,
		noted + setA + "#PICKET2:other\r\n":      past,
		noted + setA[:9]:                         exact,
		noted + transaction[:len(transaction)-1]: exact,
		noted + "#PICKET2:\r\n#@0\r\n":           {},
		"#PICKET2:torn\r\n" + noted:              exact,
		"#PICKET1:old\r\n" + setA:                {},
		"#PICKET1:old\r\n" + setA + noted:        exact,
	} {
		at, _ := withIncrement(t, contents)
		_, got, err := load(at, true)
		if got.Found, got.TailFile = false, ""; err != nil || got != want {
			t.Errorf("%q: %+v, %v; want %+v", contents, got, err, want)
		}
	}
}

func TestWritersAndRewritesInterleave(t *testing.T) {
	j := newJournal(t)
	var writers sync.WaitGroup
	for w := range 8 {
		writers.Go(func() {
			for i := range 40 {
				if err := j.log.Commit(j.add(fmt.Sprint(w, "-", i)), w%2 == 0); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for range 4 {
		check(t, j.log.Rewrite(j.snapshot))
	}
	writers.Wait()
	j.expectOnDisk()
	check(t, j.log.Close(true))
	j.open(true)
	check(t, j.log.Commit(j.add("resumed"), false))
	if loaded := j.expectOnDisk(); loaded.Note != (Note{"first", 321}) || loaded.PastNote {
		t.Errorf("a write that was not synced has no note of its own: %+v", loaded)
	}
}

func TestFailedRewriteLosesNothing(t *testing.T) {
	j := newJournal(t)
	j.add("before")
	broken := errors.New("disk full")
	if err := j.log.Rewrite(func() func(io.Writer) error { return func(io.Writer) error { return broken } }); !errors.Is(err, broken) {
		t.Fatal(err)
	}
	check(t, j.log.Commit(j.add("after"), true))
	j.expectOnDisk()
}

func TestReplacedDataIsDurableOnlyAfterARewrite(t *testing.T) {
	j := newJournal(t)
	check(t, j.log.Commit(j.add("old"), true))
	j.mu.Lock()
	j.log.Invalidate()
	j.words = []string{"new"}
	j.mu.Unlock()
	ticket := j.add("newer")
	check(t, j.log.Commit(ticket, false))
	if words, _, _ := load(j.at, false); !slices.Equal(words, []string{"old"}) {
		t.Fatalf("the old files now hold %v", words)
	}
	go func() { _ = j.log.Rewrite(j.snapshot) }()
	check(t, j.log.Commit(ticket, true))
	j.expectOnDisk()
	check(t, j.log.Close(true))
}

func TestFailedWriteIsReportedAndRetried(t *testing.T) {
	j := newJournal(t)
	good := j.log.file.File
	readOnly, err := os.Open(j.at.path("appendonly.aof.1.incr.aof"))
	check(t, err)
	defer readOnly.Close()
	j.log.file.File = readOnly
	if j.log.Commit(j.add("kept"), true) == nil || j.log.Err() == nil {
		t.Fatal("a failed write was not reported")
	}
	j.log.file.File = good
	j.log.Flush(true)
	check(t, j.log.Err())
	j.expectOnDisk()
}

const (
	setA        = "*3\r\n$3\r\nSET\r\n$1\r\na\r\n$1\r\n1\r\n"
	transaction = "*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nINCR\r\n$1\r\nb\r\n*1\r\n$4\r\nEXEC\r\n"
)

func withIncrement(t *testing.T, contents string) (at Location, path string) {
	at = Location{vfs.OS{}, t.TempDir(), "a"}
	check(t, os.WriteFile(at.manifestPath(), []byte("file a.1.incr.aof seq 1 type i\n"), 0o600))
	path = at.path("a.1.incr.aof")
	check(t, os.WriteFile(path, []byte(contents), 0o600))
	return at, path
}

func TestTailCutAnywhereIsSetAside(t *testing.T) {
	for _, last := range []string{setA, transaction, "#TS:1700000000\r\n"} {
		for n := 1; n < len(last); n++ {
			at, path := withIncrement(t, setA+last[:n])
			if _, _, err := load(at, false); err == nil || !strings.Contains(err.Error(), "aof-load-truncated") {
				t.Fatalf("%q without repair: %v", last[:n], err)
			}
			words, loaded, err := load(at, true)
			kept, _ := os.ReadFile(path)
			tail, _ := os.ReadFile(loaded.TailFile)
			if err != nil || len(words) != 1 || string(kept) != setA || string(tail) != last[:n] {
				t.Fatalf("%q: loaded %v, %v; kept %q and set aside %q", last[:n], words, err, kept, tail)
			}
		}
	}
}

func TestEarlierDamageIsRefusedAndLeftAlone(t *testing.T) {
	for _, damage := range []string{"garbage\r\n", "*3\r\n$x\r\n", "*1\r\n$2\r\nSET\r\n", "\x00\x00"} {
		at, path := withIncrement(t, setA+damage+setA)
		_, _, err := load(at, true)
		if err == nil || !strings.Contains(err.Error(), fmt.Sprint(path, ": offset ", len(setA))) {
			t.Errorf("%q: %v", damage, err)
		}
		if after, _ := os.ReadFile(path); string(after) != setA+damage+setA {
			t.Errorf("%q: the file was changed", damage)
		}
	}
}

func TestBadManifestsAreRefused(t *testing.T) {
	for _, text := range []string{
		"", "file ../x seq 1 type i", "file x seq 0 type i", "file x seq 1 type q", "file x seq",
		"file x seq 2 type i\nfile y seq 1 type i", "file x seq 1 type b\nfile y seq 2 type b",
	} {
		if _, err := parseManifest(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
	j := newJournal(t)
	check(t, j.log.Commit(j.add("word"), true))
	check(t, os.Remove(j.at.manifestPath()))
	if _, _, err := load(j.at, true); err == nil || !strings.Contains(err.Error(), "is missing") {
		t.Errorf("without a manifest: %v", err)
	}
}

func TestSingleFileOfRedis6IsLoaded(t *testing.T) {
	dir, j := t.TempDir(), &journal{words: []string{"preamble"}}
	var file bytes.Buffer
	check(t, j.snapshot()(&file))
	check(t, os.WriteFile(filepath.Join(dir, "a.aof"), append(file.Bytes(), setA...), 0o600))
	words, _, err := load(Location{vfs.OS{}, filepath.Join(dir, "parts"), "a.aof"}, false)
	if err != nil || !slices.Equal(words, []string{"preamble", "a"}) {
		t.Errorf("loaded %v, %v", words, err)
	}
}

func TestDataReplacedDuringARewriteNeedsAnother(t *testing.T) {
	j := newJournal(t)
	check(t, os.WriteFile(j.at.path(".appendonly.aof.2.base.rdb123"), nil, 0o600)) // left by a crash
	check(t, j.log.Rewrite(func() func(io.Writer) error {
		write := j.snapshot()
		return func(w io.Writer) error {
			j.mu.Lock()
			defer j.mu.Unlock()
			j.log.Invalidate()
			return write(w)
		}
	}))
	if ticket := j.add("new"); !j.log.Stale() || j.log.Synced(ticket-1) {
		t.Fatal("the files pass for current")
	}
	check(t, j.log.Rewrite(j.snapshot))
	j.expectOnDisk()
	if files, _ := os.ReadDir(j.at.Dir); len(files) != 3 {
		t.Errorf("the directory holds %v", files)
	}
}
