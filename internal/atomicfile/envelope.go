package atomicfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

// A Format is a kind of file that holds JSON in an envelope:
//
//	{"format":"picket-sentinel-state","version":1,"crc32":2745614147,"content":{}}
type Format struct {
	// Name is stored in the file. It is plain ASCII.
	Name string
	// Newest is the last version that this release reads. Oldest, if set, is the first.
	Oldest, Newest int
	// Indented gives the cluster file's form of the envelope: it is indented, the
	// content is under "cluster", and the checksum leaves out white space.
	Indented bool
}

// What [Format.Decode] finds wrong with a file, besides a [NewerError] and bad
// JSON. Callers say which file it is, and what the operator can do.
var (
	ErrFormat   = errors.New("no format or version")
	ErrChecksum = errors.New("wrong checksum")
)

// A NewerError reports a file that a later release has written.
type NewerError struct{ Version, Newest int }

func (e *NewerError) Error() string {
	return fmt.Sprintf("format version %d, and this release reads up to %d", e.Version, e.Newest)
}

type envelope struct {
	Format  string          `json:"format"`
	Version int             `json:"version"`
	CRC32   uint32          `json:"crc32"`
	Content json.RawMessage `json:"content"`
	Cluster json.RawMessage `json:"cluster"`
}

// Encode returns a file's bytes. content must be JSON. Unless the format is
// indented it is copied once and never parsed, since a vote waits for this.
func (f Format) Encode(version int, content []byte) ([]byte, error) {
	if !f.Indented {
		return f.wrap(version, "content", bytes.TrimSpace(content)), nil
	}
	var compact, indented bytes.Buffer
	if err := json.Compact(&compact, content); err != nil {
		return nil, err
	}
	err := json.Indent(&indented, f.wrap(version, "cluster", compact.Bytes()), "", "  ")
	return indented.Bytes(), err
}

func (f Format) wrap(version int, key string, content []byte) []byte {
	const envelopeBytes = 128
	data := fmt.Appendf(make([]byte, 0, len(content)+envelopeBytes), `{"format":%q,"version":%d,"crc32":%d,%q:`,
		f.Name, version, crc32.ChecksumIEEE(content), key)
	return append(append(data, content...), "}\n"...)
}

// Decode checks a file's envelope, and then unmarshals what it holds into content.
func (f Format) Decode(data []byte, content any) error {
	var e envelope
	err := json.Unmarshal(data, &e)
	tooOld := f.Oldest > 0 && e.Version < f.Oldest
	switch {
	case e.Format == f.Name && e.Version > f.Newest: // before err: the other fields may have new types
		return &NewerError{e.Version, f.Newest}
	case err != nil:
		return err
	case e.Format != f.Name || tooOld:
		return ErrFormat
	}
	stored, summed := e.Content, e.Content
	if f.Indented {
		var compact bytes.Buffer
		if json.Compact(&compact, e.Cluster) != nil {
			return ErrChecksum
		}
		stored, summed = e.Cluster, compact.Bytes()
	}
	if crc32.ChecksumIEEE(summed) != e.CRC32 {
		return ErrChecksum
	}
	return json.Unmarshal(stored, content)
}
