package replication

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/supervision"
	"github.com/picket-ha/picket/replstream/internal/backlog"
	"github.com/picket-ha/picket/replstream/internal/command"
	"github.com/picket-ha/picket/replstream/internal/persistence"
)

// Picket's own entries in the stream are PINGs with a message. Redis applies
// them without effect, and no client can have a PING replicated.
const (
	epochEntryPrefix = "picket:mark:"
	heartbeatPrefix  = "picket:lease:"
)

var (
	pingEntry   = resp.AppendCommand(nil, "PING")
	getAckEntry = resp.AppendCommand(nil, "REPLCONF", "GETACK", "*")
)

const noID = "0000000000000000000000000000000000000000"

// stream is the history of writes that the data is the result of.
type stream struct {
	// id names the history. Up to previousEnd it is also that of previousID.
	id, previousID string
	previousEnd    int64
	// log is nil until the node first has a replica or a primary; writes before
	// that cost nothing and are in no history.
	log *backlog.Log
	// db is the selected database; reselect forces a SELECT before the next write.
	db       int
	reselect bool
	// diverged means that an entry could not be applied, so no replica may
	// continue from this data as if it were the primary's.
	diverged bool
	// skippedID is an id that a restart left out of the ancestry. The history
	// passed through it at skippedAt.
	skippedID string
	skippedAt int64

	noted notedHistory
}

func newStream() stream { return stream{id: NewID(), previousID: noID} }

func (s *stream) offset() int64 {
	if s.log == nil {
		return 0
	}
	return s.log.End()
}

func (s *stream) append(entry []byte) { s.log.Append(entry) }

// branch continues the history under a new name.
func (s *stream) branch(id string) {
	s.id, s.previousID, s.previousEnd, s.reselect = id, s.id, s.offset(), true
}

// branchAtStart is branch for data that was just loaded. An id under which
// nothing was written gives way to its parent, or two restarts in a row would
// hide where the data came from.
func (s *stream) branchAtStart(id string) {
	wroteNothing := s.previousID != noID && s.offset() <= s.previousEnd+unnotedBytes
	if !wroteNothing {
		s.branch(id)
		return
	}
	s.id, s.skippedID, s.skippedAt, s.reselect = id, s.id, s.offset(), true
}

// unnotedBytes stands in the stream for writes that followed the last stored
// position. Every real entry is longer.
const unnotedBytes = 1

// branchPastPosition is branchAtStart for data that holds more than its position
// says. Nobody else knows the new id, and the backlog begins after the fork, so
// no partial resync is possible in either direction.
func (s *stream) branchPastPosition(id string, backlogBytes int64) {
	s.branchAtStart(id)
	s.skippedID, s.log = "", backlog.New(s.previousEnd+unnotedBytes, backlogBytes)
}

// includes reports whether the history passed through offset under that id.
func (s *stream) includes(id string, offset int64) bool {
	beforeBranch := id == s.previousID && id != noID && offset <= s.previousEnd
	skipped := id == s.skippedID && id != "" && offset == s.skippedAt
	return s.log != nil && (id == s.id || beforeBranch || skipped)
}

// startStream begins to record a primary's writes.
func (r *Replicator) startStream() {
	if s := &r.stream; s.log == nil {
		s.id, s.previousID, s.reselect = NewID(), noID, true
		s.log = backlog.New(0, r.cfg.BacklogBytes)
		r.pingedAt = time.Now()
		r.syncEngine()
		r.Disk.Touch()
	}
}

// Propagate records the effects of a command.
func (r *Replicator) Propagate(fx command.Effects) {
	r.Disk.Append(fx)
	s := &r.stream
	if s.log == nil || !r.node.Leading() {
		return // a replica passes on its primary's bytes, and never its own writes
	}
	if fx.FirstDB != command.AnyDB {
		if fx.FirstDB != s.db || s.reselect {
			s.append(resp.AppendCommand(nil, "SELECT", strconv.Itoa(fx.FirstDB)))
		}
		s.db, s.reselect = fx.LastDB, false
	}
	s.append(fx.Commands)
	r.term.writesEnd = s.offset()
}

// The names under which a position is stored. Redis knows the first three.
const (
	auxID         = "repl-id"
	auxOffset     = persistence.OffsetField
	auxDB         = "repl-stream-db"
	auxEpochEntry = "picket-mark"
	auxFork       = "picket-fork" // the previous id and the offset at which it ended, as ID:OFFSET
)

// Position describes where the data stands, to be stored with it.
func (r *Replicator) Position() persistence.Position {
	s := &r.stream
	if s.log == nil || s.diverged {
		return nil
	}
	p := persistence.Position{auxID: s.id, auxOffset: strconv.FormatInt(s.offset(), 10), auxDB: strconv.Itoa(s.db)}
	if entry := r.node.DataEntry(); entry.Quorum() || entry.Epoch > 0 {
		p[auxEpochEntry] = entry.String()
	}
	if s.previousID != noID {
		p[auxFork] = s.previousID + ":" + strconv.FormatInt(s.previousEnd, 10)
	}
	return p
}

// notedHistory is the text of a Position without its offset, and what it was made from.
type notedHistory struct {
	text  string
	id    string // a new fork always comes with a new id
	db    int
	entry supervision.EpochEntry
}

// Note is Position for the append-only file. It allocates nothing while only the
// offset changes.
func (r *Replicator) Note() persistence.Note {
	s, entry := &r.stream, r.node.DataEntry()
	if s.log == nil || s.diverged {
		return persistence.Note{}
	}
	if s.noted.id != s.id || s.noted.db != s.db || !s.noted.entry.Equal(entry) {
		s.noted = notedHistory{persistence.HistoryOf(r.Position()), s.id, s.db, entry}
	}
	return persistence.Note{History: s.noted.text, Offset: s.offset()}
}

// streamAt returns the stream that continues from id and offset, with its
// database, its fork and its last epoch entry from a stored position.
func (r *Replicator) streamAt(id string, offset int64, p persistence.Position) (s stream, entry supervision.EpochEntry, err error) {
	s = stream{id: id, previousID: noID, log: backlog.New(offset, r.cfg.BacklogBytes)}
	if text, ok := p[auxDB]; ok {
		db, err := strconv.Atoi(text)
		if err != nil {
			return s, entry, fmt.Errorf("%s %.20q is not a number", auxDB, text)
		}
		s.db = max(0, db)
	}
	if text, ok := p[auxFork]; ok {
		previousID, digits, _ := strings.Cut(text, ":")
		end, isNumber := resp.ParseInt(digits)
		if !supervision.IsID(previousID) || !isNumber || end < 0 || end > offset {
			return s, entry, fmt.Errorf("%s %.70q is not ID:OFFSET, with an offset up to %d", auxFork, text, offset)
		}
		s.previousID, s.previousEnd = previousID, end
	}
	if text, ok := p[auxEpochEntry]; ok {
		entry, err = supervision.ParseEpochEntry(text)
	}
	return s, entry, err
}
