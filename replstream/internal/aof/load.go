package aof

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strings"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/vfs"
)

// Loader receives the contents of an append-only file.
type Loader struct {
	// Snapshot is called first, if the base is an RDB. It must read to the end.
	Snapshot func(*rdb.Reader) error
	// Apply is called with each command. A MULTI that lacks its EXEC can only
	// come last, and must have no effect.
	Apply func(args [][]byte) error
	// RepairTail allows a last command that is cut off to be removed.
	RepairTail bool
}

// Loaded describes what was loaded.
type Loaded struct {
	// Found is false if there is no append-only file.
	Found bool
	// AtBase means that neither a command nor a note follows the snapshot.
	AtBase bool
	// Note is the last one that counts.
	Note Note
	// PastNote means that commands took effect after Note.
	PastNote bool
	// TailFile, if set, is where the bytes of a cut-off command were moved.
	TailFile string
}

// Load replays the files at a location or, failing those, the single file that
// Redis 6 keeps beside their directory. It changes nothing on disk unless it
// repairs a tail.
func Load(at Location, loader Loader) (Loaded, error) {
	m, err := readManifest(at)
	var paths []string
	for _, p := range m {
		paths = append(paths, at.path(p.file))
	}
	if errors.Is(err, fs.ErrNotExist) {
		paths, err = withoutManifest(at)
	}
	if err != nil {
		return Loaded{}, err
	}
	r := replay{files: at.FS, Loader: loader, Loaded: Loaded{Found: len(paths) > 0}}
	for i, path := range paths {
		if err := r.file(path, i == 0, i == len(paths)-1); err != nil {
			return Loaded{}, fmt.Errorf("%s: %w", path, err)
		}
	}
	r.notes.conclude(&r.Loaded)
	return r.Loaded, nil
}

func withoutManifest(at Location) ([]string, error) {
	if base := orphanedBase(at); base != "" {
		return nil, fmt.Errorf("%s is missing, but %s is there: restore the manifest, or move the directory away", at.manifestPath(), base)
	}
	single := filepath.Join(filepath.Dir(at.Dir), at.Name)
	if _, err := at.FS.Stat(single); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return []string{single}, nil
}

// orphanedBase names data that a new manifest would hide, and in time overwrite.
// What an interrupted first rewrite leaves is no such thing.
func orphanedBase(at Location) string {
	if at.isUnfinished() {
		return ""
	}
	// The first release left no marker, but an empty first increment.
	first, err := at.FS.Stat(at.path(newPart(at, typeIncrement, 1).file))
	unused := err == nil && first.Size() == 0
	entries, _ := at.FS.ReadDir(at.Dir)
	for _, entry := range entries {
		rest, ours := strings.CutPrefix(entry.Name(), at.Name+".")
		if ours && strings.Contains(rest, ".base.") && !(unused && rest == "1.base.rdb") {
			return entry.Name()
		}
	}
	return ""
}

type replay struct {
	Loader
	Loaded
	files vfs.FS
	notes noteReader
}

func (r *replay) file(path string, first, last bool) error {
	file, err := vfs.Open(r.files, path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	var head [5]byte
	_, _ = file.ReadAt(head[:], 0) // an error comes again below
	hasSnapshot := first && (string(head[:]) == "REDIS" || string(head[:]) == "VALKE")
	var start, zeros int64
	var contents io.Reader = file
	if !hasSnapshot {
		if contents, zeros, err = withoutFinalZeros(file); err != nil {
			return err
		}
	}
	in := bufio.NewReaderSize(contents, 256<<10)
	if hasSnapshot {
		snapshot := rdb.NewReader(in)
		if err := r.Snapshot(snapshot); err != nil {
			return err
		}
		start = snapshot.Offset()
	}
	whole, err := r.commands(resp.NewReader(in, resp.Limits{MaxBulkBytes: math.MaxInt32, MaxRequestBytes: math.MaxInt / 2}))
	whole += start
	if err == nil && zeros > 0 {
		err = io.ErrUnexpectedEOF
	}
	switch {
	case err == nil:
		return nil
	case !errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("offset %d: %w", whole, err)
	case !last:
		return fmt.Errorf("offset %d: cut off, although later files follow", whole)
	case !r.RepairTail:
		return fmt.Errorf("offset %d: the last command is cut off; set aof-load-truncated yes to load what precedes it", whole)
	}
	return r.moveTail(path, file, whole)
}

// withoutFinalZeros leaves out what a power cut makes of a write whose length
// reached the disk before its bytes. No command or note ends with a zero.
func withoutFinalZeros(file vfs.File) (contents io.Reader, zeros int64, err error) {
	info, err := file.Stat()
	if err != nil {
		return nil, 0, err
	}
	end := info.Size()
	for buffer, kept := make([]byte, 4<<10), 0; end > 0 && kept == 0; {
		block := buffer[:min(end, int64(len(buffer)))]
		end -= int64(len(block))
		if _, err := file.ReadAt(block, end); err != nil {
			return nil, 0, err
		}
		kept = len(bytes.TrimRight(block, "\x00"))
		end += int64(kept)
	}
	return io.NewSectionReader(file, 0, end), info.Size() - end, nil
}

// commands applies what in holds, and returns how many bytes came before the
// first incomplete or bad command or transaction.
func (r *replay) commands(in *resp.Reader) (whole int64, err error) {
	if err := r.Apply(resp.Args("SELECT", "0")); err != nil {
		return 0, err
	}
	for inMulti := false; ; {
		if !inMulti {
			whole = in.Consumed()
		}
		head, err := in.Peek(1)
		if len(head) == 0 {
			if !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
				return whole, err
			} else if inMulti {
				return whole, io.ErrUnexpectedEOF
			}
			return whole, nil
		}
		switch head[0] {
		case '#':
			err = r.annotation(in, inMulti)
		case '*':
			inMulti, err = r.command(in, inMulti)
		default:
			err = fmt.Errorf("damaged: a command cannot begin with %q", head)
		}
		if errors.Is(err, io.EOF) {
			return whole, io.ErrUnexpectedEOF
		} else if err != nil {
			return whole, err
		}
	}
}

func (r *replay) annotation(in *resp.Reader, inMulti bool) error {
	line, err := in.ReadLine()
	if err == nil && !inMulti {
		r.notes.read(line)
	}
	return err
}

func (r *replay) command(in *resp.Reader, inMulti bool) (stillInMulti bool, err error) {
	command, err := in.ReadCommand()
	if err != nil {
		return inMulti, err
	}
	name := command.Args[0]
	stillInMulti = resp.IsWord(name, "multi") || (inMulti && !resp.IsWord(name, "exec"))
	if !stillInMulti && !resp.IsWord(name, "select") {
		r.notes.outdated = true
	}
	return stillInMulti, r.Apply(command.Args)
}

// moveTail keeps what it cuts: a damaged length can make good commands look
// like the unfinished argument of an earlier one.
func (r *replay) moveTail(path string, file vfs.File, from int64) error {
	r.TailFile = fmt.Sprintf("%s.tail-%d", path, from)
	err := atomicfile.Stream(r.files, r.TailFile, atomicfile.DataMode, func(w io.Writer) error {
		_, err := io.Copy(w, io.NewSectionReader(file, from, math.MaxInt64-from))
		return err
	})
	if err != nil {
		return fmt.Errorf("offset %d: setting aside a command that is cut off: %w", from, err)
	}
	writable, err := r.files.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(writable.Truncate(from), writable.Close())
}
