package command

import (
	"bytes"
	"iter"
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

// A Cluster decides, in cluster mode, which keys are this node's to serve.
type Cluster interface {
	// Route judges a command whose keys are all in one slot.
	Route(Request) Verdict
	// Relay takes a published message to the other nodes, or returns false to
	// leave it to replication.
	Relay(channel, message []byte) bool

	// Doubt says what an unfinished MIGRATE has left of a key.
	Doubt(key []byte) Doubt
	// Sending precedes the transfer of keys of one slot, and Settle follows it
	// for those that are known to be at one end only.
	Sending(keys [][]byte)
	Settle(keys [][]byte)
	// Greeting is the command by which this node names itself to a target.
	Greeting() []string
	// Outdates reports whether a key that arrives is the stale copy that an
	// interrupted MIGRATE left at its target.
	Outdates(key []byte) bool

	// Apply takes what a primary gave to [Engine.Record].
	Apply(entry []byte) error
	// Describe returns what a snapshot keeps of the shard. Parse reads that
	// without the lock, and returns the function that puts it into effect.
	Describe() string
	Parse(description string) (install func(), err error)
}

// A Request is a command to be routed.
type Request struct {
	Conn *server.Conn
	Slot int
	// Keys is empty for a command about a channel.
	Keys  [][]byte
	Write bool
	// Asking and ReadOnly are what the client has said with the commands of those names.
	Asking, ReadOnly bool
	// Migrate marks MIGRATE, which runs wherever its keys are.
	Migrate bool
}

// A Verdict lets a command run if it is the zero value.
type Verdict struct {
	Refusal string
	// FromData means that the refusal tells which keys exist, so it is a read.
	FromData bool
	// Wait, if set, is closed when it is worth asking again. A command that
	// cannot wait gets the refusal.
	Wait <-chan struct{}
}

// A Doubt says whether another node may hold a copy of a key.
type Doubt uint8

// With a second copy, the true one is that which clients were being sent to.
const (
	NoDoubt Doubt = iota
	TrueCopyHere
	TrueCopyThere
)

// Shards' entries in the stream and the append-only file are PINGs, which Redis
// applies without effect. In a snapshot they are an auxiliary field.
const (
	entryPrefix = "picket:shard:"
	auxShard    = "picket-shard"
)

// ErrNoCluster is the reply to a command that needs cluster mode.
const ErrNoCluster resp.ReplyError = "ERR This instance has cluster support disabled"

// JoinCluster puts an empty engine in cluster mode.
func (e *Engine) JoinCluster(c Cluster) {
	e.cluster = c
	e.keyspace.IndexBySlot()
}

// Record adds an entry to the effects of the running command.
func (e *Engine) Record(entry []byte) {
	e.dirty++
	e.effects.add(0, "PING", [][]byte{slices.Concat([]byte(entryPrefix), entry)})
}

// FlushRecords passes on what was recorded outside any command.
func (e *Engine) FlushRecords() { e.flushEffects() }

// IsEntry reports whether a command of a stream came from Record.
func IsEntry(args [][]byte) bool {
	return len(args) == 2 && is(args[0], "ping") && bytes.HasPrefix(args[1], []byte(entryPrefix))
}

// entryCommand is what an Applier runs for an entry. No client can call it.
func entryCommand() *server.Command {
	apply := func(s *Session, args [][]byte) error {
		if e, entry := s.engine, args[1][len(entryPrefix):]; e.cluster != nil {
			if err := e.cluster.Apply(entry); err != nil {
				return errorf("%v", err)
			}
			e.Record(entry)
		}
		return nil
	}
	return &server.Command{Name: "ping", Flags: server.SkipMonitor, Handler: (&spec{run: apply}).handler()}
}

// Holds reports whether database 0 has a key, even one whose deadline has passed.
func (e *Engine) Holds(key []byte) bool {
	entry := e.keyspace.DB(0).Find(key)
	return entry.Exists()
}

// LenOfSlot counts the keys of a slot, in cluster mode.
func (e *Engine) LenOfSlot(slot int) int { return e.keyspace.DB(0).LenOfSlot(slot) }

// KeysOfSlot yields them. Each is valid until the data changes.
func (e *Engine) KeysOfSlot(slot int) iter.Seq[[]byte] { return e.keyspace.DB(0).KeysOfSlot(slot) }

// Empty drops all data, and tells no replica or file.
func (e *Engine) Empty() { e.Install(e.newDataset()) }

// RevealsData makes the running command's reply wait as that of a read does.
func (s *Session) RevealsData() { s.readData = true }

// notInCluster refuses what needs more than one database.
func (s *Session) notInCluster(what string) error {
	if s.engine.cluster == nil {
		return nil
	}
	return errorf("%s is not allowed in cluster mode", what)
}

func inCluster(change func(*Session)) Handler {
	return func(s *Session, _ [][]byte) error {
		if s.engine.cluster == nil {
			return ErrNoCluster
		}
		change(s)
		s.OK()
		return nil
	}
}
