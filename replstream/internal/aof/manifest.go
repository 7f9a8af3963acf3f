// Package aof keeps an append-only file in Redis 7's multi-part layout: a
// directory with a base snapshot, increments of commands, and a manifest that
// lists them. Replacing the manifest is the only step that changes which files
// count, so a crash at any moment leaves a set that loads.
//
// Picket adds one thing, in a form that Redis skips: each write ends with a
// [Note] of the caller's, which describes the data up to there.
package aof

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/vfs"
)

// Location says where the files are.
type Location struct {
	FS   vfs.FS
	Dir  string // the directory of the parts
	Name string // what their names begin with
}

func (l Location) path(file string) string { return filepath.Join(l.Dir, file) }

func (l Location) manifestPath() string { return l.path(l.Name + ".manifest") }

// The types of part in a manifest.
const (
	typeBase      = "b"
	typeIncrement = "i"
	typeHistory   = "h"
)

type part struct {
	file string
	seq  int64
	kind string
}

// manifest lists the base, if there is one, and then the increments.
type manifest []part

func readManifest(at Location) (manifest, error) {
	data, err := vfs.ReadFile(at.FS, at.manifestPath())
	if err != nil {
		return nil, err
	}
	m, err := parseManifest(string(data))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", at.manifestPath(), err)
	}
	return m, nil
}

func parseManifest(text string) (m manifest, err error) {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		p, ok := parsePart(line)
		switch {
		case !ok:
			return nil, fmt.Errorf("line %d is not \"file NAME seq N type b|i|h\"", i+1)
		case p.kind == typeHistory:
		case p.seq <= m.lastSeq(p.kind) || p.kind == typeBase && m.lastSeq(typeBase) > 0:
			return nil, fmt.Errorf("line %d repeats a part, or is out of order", i+1)
		case p.kind == typeBase:
			m = slices.Insert(m, 0, p)
		default:
			m = append(m, p)
		}
	}
	if len(m) == 0 {
		return nil, fmt.Errorf("no files are listed")
	}
	return m, nil
}

func parsePart(line string) (p part, ok bool) {
	words, err := resp.SplitArgs(line)
	if err != nil || len(words)%2 != 0 {
		return p, false
	}
	for pair := range slices.Chunk(words, 2) {
		switch pair[0] {
		case "file":
			p.file = pair[1]
		case "seq":
			p.seq, _ = strconv.ParseInt(pair[1], 10, 64)
		case "type":
			p.kind = pair[1]
		}
	}
	known := p.kind == typeBase || p.kind == typeIncrement || p.kind == typeHistory
	return p, known && p.seq > 0 && IsFileName(p.file)
}

// IsFileName reports whether name stays inside the directory it is joined to.
func IsFileName(name string) bool {
	return name != "." && filepath.IsLocal(name) && !strings.ContainsAny(name, `/\`)
}

func (m manifest) lastSeq(kind string) (seq int64) {
	for _, p := range m {
		if p.kind == kind {
			seq = max(seq, p.seq)
		}
	}
	return seq
}

// next names the part that follows the last one of its kind.
func (m manifest) next(at Location, kind string) part {
	return newPart(at, kind, m.lastSeq(kind)+1)
}

func newPart(at Location, kind string, seq int64) part {
	suffix := "incr.aof"
	if kind == typeBase {
		suffix = "base.rdb"
	}
	return part{file: fmt.Sprintf("%s.%d.%s", at.Name, seq, suffix), seq: seq, kind: kind}
}

func (m manifest) lists(file string) bool {
	return slices.ContainsFunc(m, func(p part) bool { return p.file == file })
}

// supersedes reports whether a file is a part that is older than the one of its kind in m.
func (m manifest) supersedes(at Location, file string) bool {
	digits, _, _ := strings.Cut(strings.TrimPrefix(file, at.Name+"."), ".")
	seq, _ := strconv.ParseInt(digits, 10, 64)
	return slices.ContainsFunc(m, func(p part) bool { return seq < p.seq && file == newPart(at, p.kind, seq).file })
}

func (m manifest) save(at Location) error {
	var text []byte
	for _, p := range m {
		text = fmt.Appendf(text, "file %s seq %d type %s\n", resp.JoinArgs(p.file), p.seq, p.kind)
	}
	return atomicfile.Write(at.FS, at.manifestPath(), text, atomicfile.DataMode)
}

func (m manifest) size(at Location) (bytes int64) {
	for _, p := range m {
		if info, err := at.FS.Stat(at.path(p.file)); err == nil {
			bytes += info.Size()
		}
	}
	return bytes
}
