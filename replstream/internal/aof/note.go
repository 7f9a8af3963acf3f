package aof

import (
	"bytes"
	"strconv"

	"github.com/picket-ha/picket/internal/resp"
)

// Every write ends with a note, in annotation lines that Redis skips. Version 2 is:
//
//	#PICKET2:TEXT    the history, if it has changed; always at the start of an increment
//	#PICKET2+TEXT    more of a history that is too long for one line
//	#@OFFSET         ends the note, which counts only once this line is whole
//
// Version 1 was one line, "#PICKET1:TEXT". It ended only synced writes, so it
// may lie any distance back, and counts only if no command follows it.
const (
	version1Prefix    = "#PICKET1:"
	historyPrefix     = "#PICKET2:"
	moreHistoryPrefix = "#PICKET2+"
	offsetPrefix      = "#@"

	// maxLineText keeps an annotation within the 1,024 bytes that Redis reads as one line.
	maxLineText = 1000
	// maxHistoryBytes bounds what a damaged file can make the reader collect.
	maxHistoryBytes = 64 << 10
)

// A Note says where the data stands. The zero value says that this is not known.
type Note struct {
	// History is all that seldom changes. It holds no line break.
	History string
	// Offset is -1 in a note of version 1, whose History includes it.
	Offset int64
}

// noteWriter leaves out what the increment already says.
type noteWriter struct {
	begun   bool
	history string
}

func (w *noteWriter) append(out []byte, note Note) []byte {
	if !w.begun || note.History != w.history {
		w.begun, w.history = true, note.History
		out = appendHistory(out, note.History)
	} else if note.History == "" {
		return out
	}
	out = strconv.AppendInt(append(out, offsetPrefix...), note.Offset, 10)
	return append(out, "\r\n"...)
}

func appendHistory(out []byte, text string) []byte {
	for prefix := historyPrefix; ; prefix = moreHistoryPrefix {
		n := min(len(text), maxLineText)
		out = append(out, prefix+text[:n]+"\r\n"...)
		if text = text[n:]; text == "" {
			return out
		}
	}
}

// noteReader follows the notes of a replay.
type noteReader struct {
	history string // of the next note
	last    Note
	noted   bool // there has been a note
	// outdated means that a command has taken effect since the last note, or the base.
	outdated bool
}

func (r *noteReader) read(line []byte) {
	if text, ok := bytes.CutPrefix(line, []byte(offsetPrefix)); ok {
		if offset, ok := resp.ParseInt(text); ok && offset >= 0 {
			r.last, r.noted, r.outdated = Note{r.history, offset}, true, false
		}
	} else if text, ok := bytes.CutPrefix(line, []byte(historyPrefix)); ok {
		r.history = string(text)
	} else if text, ok := bytes.CutPrefix(line, []byte(moreHistoryPrefix)); ok && len(r.history) < maxHistoryBytes {
		r.history += string(text)
	} else if text, ok := bytes.CutPrefix(line, []byte(version1Prefix)); ok {
		r.last, r.noted, r.outdated = Note{string(text), -1}, true, false
	}
}

// conclude says what the notes prove about all that was replayed.
func (r *noteReader) conclude(loaded *Loaded) {
	loaded.AtBase = !r.noted && !r.outdated
	expired := r.outdated && r.last.Offset < 0
	if r.last.History != "" && !expired {
		loaded.Note, loaded.PastNote = r.last, r.outdated
	}
}
