package persistence

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/replstream/internal/aof"
)

// Position says where in the replication stream the data stands. It is stored
// beside the data, and only its OffsetField means anything to this package.
// Neither names nor values may hold white space.
type Position = map[string]string

// OffsetField is the part of a Position that changes with every write.
const OffsetField = "repl-offset"

// Note is a Position in the form that ends each write to the append-only file.
type Note = aof.Note

// HistoryOf returns all of a position but its offset, as the History of a Note.
func HistoryOf(position Position) string {
	var words []string
	for _, name := range slices.Sorted(maps.Keys(position)) {
		if name != OffsetField {
			words = append(words, name+"="+position[name])
		}
	}
	return strings.Join(words, " ")
}

func positionOf(note Note) Position {
	if note.History == "" {
		return nil
	}
	position := Position{}
	for word := range strings.FieldsSeq(note.History) {
		name, value, _ := strings.Cut(word, "=")
		position[name] = value
	}
	if note.Offset >= 0 {
		position[OffsetField] = strconv.FormatInt(note.Offset, 10)
	}
	return position
}
