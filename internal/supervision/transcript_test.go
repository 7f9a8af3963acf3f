package supervision

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/transcript"
)

// bench is the Host of node a, and prints what the rules make it do. Each entry
// of its stream is one unit long, and a node's id is one letter repeated.
type bench struct {
	node *Node
	now  time.Time
	out  []string

	stored            State
	diskFails, synced bool
	// failsLate means that a save reaches the disk, and then reports a failure.
	failsLate          bool
	history            protocol.History
	offset             int64
	attached           []string
	source             Source
	lastHeartbeatToken int64
	terms              uint64
}

func TestTranscripts(t *testing.T) {
	transcript.Run(t, func(*testing.T) func(transcript.Command) []string {
		b := &bench{now: at(0)}
		return func(c transcript.Command) []string {
			b.out = nil
			if err := b.run(c); err != nil {
				b.say("refused: %v", err)
			}
			return b.out
		}
	})
}

func (b *bench) say(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	for letter := 'a'; letter <= 'f'; letter++ {
		line = strings.ReplaceAll(line, node(letter), string(letter))
	}
	b.out = append(b.out, line)
}

func entryOf(c transcript.Command) EpochEntry {
	return EpochEntry{Epoch: int64(c.Int("epoch", 0)), Members: nodes(c.String("members")), Previous: nodes(c.String("previous"))}
}

func historyOf(c transcript.Command) protocol.History {
	return protocol.History{ID: cmp.Or(c.String("history"), "id"), Parent: c.String("parent"), Fork: int64(c.Int("fork", 0))}
}

// recordOf takes a chain of histories, each named by one letter.
func recordOf(epoch int, chain string) protocol.Record {
	r := protocol.Record{Epoch: uint64(epoch), Primary: "primary"}
	for _, id := range chain {
		r.Chain = r.Chain.With(protocol.History{ID: string(id)})
	}
	return r
}

// grantOf names the voters and the replicas if the command has voters, and else counts them.
func grantOf(c transcript.Command, sentinel string, token int64) Grant {
	g := Grant{Sentinel: sentinel, Token: token, Length: time.Second}
	if !c.Has("voters") {
		g.Voters, g.Replicas = 3, 2
		return g
	}
	set := func(letters string) (voters []protocol.Voter) {
		for _, identity := range letters {
			voters = append(voters, protocol.Voter{Identity: string(identity)})
		}
		return voters
	}
	g.Node, g.Required = nodes(cmp.Or(c.String("node"), "a"))[0], nodes(c.String("replicas"))
	g.Electorate = protocol.Voters{Ballot: uint64(c.Int("ballot", 1)), Set: set(c.String("voters")), Previous: set(c.String("previous"))}
	return g
}

func roleOf(c transcript.Command) Role {
	if c.Has("primary") {
		return Primary
	}
	return Replica
}

func (b *bench) run(c transcript.Command) error {
	n, order := b.node, Order{int64(c.Int("epoch", 0)), int64(c.Int("step", 0))}
	switch c.Name {
	case "start":
		b.offset, b.attached = int64(c.Int("offset", 0)), nil
		b.history = historyOf(c)
		b.node = New(b.now, b, b.stored, node('a'))
		b.node.Supervised = c.Has("supervised")
		return b.node.Start(b.now, roleOf(c), Loaded{Entry: entryOf(c), HasPosition: c.Has("offset"), FromLog: c.Has("aof")})
	case "forget":
		b.stored = State{}
	case "stop":
		n.BeginStop()
		return n.RecordStop()
	case "disk":
		b.diskFails, b.failsLate, b.synced = c.Has("failing"), c.Has("failing-late"), c.Has("always")
	case "withdraw":
		return n.WithdrawSyncedLog()
	case "tick":
		b.now = b.now.Add(c.Duration("after", 0))
		n.Tick(b.now)
	case "fence":
		return n.Fence(order)
	case "follow":
		return n.Follow(b.now, order, c.String("history"))
	case "promote":
		_, err := n.Promote(b.now, order, map[string]Promotion{"hold": Hold, "force": Force}[c.String("how")])
		return err
	case "replicaof":
		return n.ReplicaOf(b.now, roleOf(c))
	case "members":
		return n.SetMembers(order.Epoch, nodes(c.String("ids")))
	case "status":
		b.say("role=%s fenced=%t intact=%t epoch=%d entry=%s lease=%v promise=%v", []string{"loading", "replica", "primary"}[n.Role()],
			n.Fenced(), n.Intact(), n.State().Epoch, n.GoverningEntry(), n.LeaseLeft(b.now), n.PromiseLeft(b.now))
	case "write", "read":
		return b.command(c.Name == "write")
	default:
		return b.runLinks(c)
	}
	return nil
}

func (b *bench) command(write bool) error {
	n, before := b.node, b.offset
	refusal := n.ReadRefusal()
	if write {
		if refusal = n.WriteRefusal(b.now); refusal == "" {
			refusal = n.QuorumRefusal()
		}
	}
	if refusal != "" {
		return errors.New(refusal)
	}
	if write {
		b.offset++
	}
	if !n.HoldsReplies() {
		b.say("replies")
		return nil
	}
	offset := ConfirmingOffset(before, b.offset)
	b.say("holds the reply for %d", offset)
	n.HoldReply(offset)
	return nil
}

func (b *bench) runLinks(c transcript.Command) error {
	n := b.node
	switch c.Name {
	case "attach":
		b.attached = nodes(c.String("ids"))
		n.CountAttached()
	case "ack":
		n.Acknowledged(nodes(c.String("from"))[0], int64(c.Int("offset", int(b.offset))))
		n.AdvanceCommit()
	case "grant":
		for _, id := range c.String("from") {
			token := n.Vouch(b.now, 0, Grant{})
			n.Vouch(b.now, int64(c.Int("epoch", 0)), grantOf(c, string(id), token))
		}
	case "lease":
		b.say("lease=%v", n.LeaseLeft(b.now))
	case "heartbeat":
		n.SendDueHeartbeat(b.now)
	case "echo":
		for _, id := range nodes(c.String("from")) {
			n.Promised(b.now, id, Heartbeat{b.lastHeartbeatToken, time.Second})
		}
	case "psync":
		peer := Credentials{node('b'), int64(c.Int("epoch", 0)), int64(c.Int("entry-epoch", 0)), c.Has("entry-epoch"), c.Has("empty")}
		told := n.Answer(peer)
		if err := n.RefuseReplica(peer, Undecided, told, true); err != nil {
			return err
		}
		if err := n.RefuseFullSync(peer, Undecided); err != nil && c.Has("full") {
			return err
		}
		b.say("serves; assured=%t", told.Assured)
	case "connect":
		b.source = Source{Picket: true, Offset: int64(c.Int("offset", 0)), Assured: c.Has("assured"), History: historyOf(c)}
		b.source.Record = recordOf(c.Int("record", 0), c.String("chain"))
	case "full-sync":
		v := n.JudgeFullSync(b.source, !c.Has("empty"))
		if v.Refusal != nil {
			return v.Refusal
		}
		b.say("takes it; decided=%t set-aside=%t", v.Wish == Decided, v.SetAside)
	case "linked":
		n.Linked()
	case "record":
		return n.StoreRecord(cmp.Or(c.String("text"), recordOf(c.Int("epoch", 0), c.String("chain")).String()))
	case "snapshot":
		b.offset = b.source.Offset
		return n.AcceptSnapshot(b.source, entryOf(c))
	case "apply-entry":
		b.offset++
		return n.ApplyEpochEntry(entryOf(c))
	case "apply-heartbeat":
		b.say("promised=%t", n.ApplyHeartbeat(b.now, Heartbeat{1, c.Duration("length", 0)}))
	case "replicate":
		b.offset = int64(c.Int("to", 0))
		n.Replicated(b.source)
	default:
		panic("unknown command " + c.Name)
	}
	return nil
}

func (b *bench) SaveState(s State) error {
	if b.diskFails {
		return errors.New("the disk is full")
	}
	before := b.stored
	b.stored = s
	if r, err := protocol.ParseRecord(s.Record); err == nil && s.Record != before.Record {
		b.say("saves the record of epoch %d, which names %s", r.Epoch, r.Chain.Current().ID)
		return nil
	}
	b.say("saves epoch=%d fenced=%t entry=%s promise=%d synced=%t stopped=%q", s.Epoch, s.Fenced, s.Entry, s.PromiseMs, s.SyncedLog, s.StoppedAt)
	if b.failsLate {
		b.say("the save reports a failure")
		return errors.New("the directory cannot be synced")
	}
	return nil
}

func (b *bench) append(what string) {
	b.offset++
	b.say("appends %s at %d", what, b.offset)
}

func (b *bench) AppendHeartbeat(h Heartbeat) {
	b.lastHeartbeatToken = h.Token
	b.append("a heartbeat")
}

func (b *bench) LogSynced() bool                               { return b.synced }
func (b *bench) History() protocol.History                     { return b.history }
func (b *bench) Offset() int64                                 { return b.offset }
func (b *bench) AppendEpochEntry(e EpochEntry)                 { b.append("entry " + e.String()) }
func (b *bench) AppendBarrier()                                { b.append("a barrier") }
func (b *bench) BecomePrimary()                                { b.say("becomes a primary") }
func (b *bench) DropUnassuredReplicas()                        {}
func (b *bench) Attached(id string) bool                       { return slices.Contains(b.attached, id) }
func (b *bench) Release(offset int64)                          { b.say("releases up to %d", offset) }
func (b *bench) Random() uint64                                { b.terms++; return b.terms << 40 }
func (b *bench) Report(_ slog.Level, message string, _ ...any) { b.say("logs: %s", message) }
