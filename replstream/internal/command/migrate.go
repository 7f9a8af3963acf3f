package command

import (
	"cmp"
	"errors"
	"math"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/acl"
	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

// MIGRATE uses the network without the lock. Commands on its keys wait, and no
// others. In cluster mode the keys are first recorded as in doubt, so that
// whichever node fails at whichever step, the next MIGRATE knows which copy is true.

var migrateCommands = family{"generic", acl.Keyspace, []spec{
	{
		"migrate", -6, writes | dangerous | server.NoMulti | server.NoScript, keysOfMigrate, migrate,
		`host port key|"" db milliseconds [COPY] [REPLACE] [AUTH password] [AUTH2 user password] [KEYS key ...]`, "Moves keys to another server.",
	},
	{"restore-asking", -4, grows | dangerous | impliesAsking, keyW, restoreAsking, "key milliseconds payload [REPLACE] [ABSTTL] [IDLETIME s] [FREQ n]", "ASKING and RESTORE, as MIGRATE sends it."},
}}

var keysOfMigrate = server.Keys{First: 3, Access: readWrite, Find: func(args [][]byte) []int {
	o, err := parseMigrateOptions(args)
	if err != nil || !o.listed {
		return []int{3}
	}
	return positions(len(args)-len(o.keys), len(o.keys))
}}

type migrateOptions struct {
	copy, replace, listed bool
	login                 []string
	keys                  [][]byte
}

func parseMigrateOptions(args [][]byte) (o migrateOptions, err error) {
	o.keys = args[3:4]
	for rest := options(args[6:]); rest.more(); {
		switch {
		case rest.flag("copy"):
			o.copy = true
		case rest.flag("replace"):
			o.replace = true
		case rest.with("auth", 1):
			o.login = []string{"AUTH", string(rest.next())}
		case rest.with("auth2", 2):
			o.login = []string{"AUTH", string(rest.next()), string(rest.next())}
		case !rest.flag("keys"):
			return o, errSyntax
		case len(args[3]) > 0:
			return o, errorf("When using MIGRATE KEYS option, the key argument must be set to the empty string")
		default:
			o.keys, o.listed = rest, true
			return o, nil
		}
	}
	return o, nil
}

// A transfer is a MIGRATE that is under way.
type transfer struct {
	migrateOptions
	target target
	items  []item
	// watcher learns of what changes a key without naming it, such as FLUSHALL.
	watcher Session
	done    chan struct{}
}

// An item is one key of a transfer.
type item struct {
	key     []byte
	doubt   Doubt    // from before this transfer
	request [][]byte // what the target is to run
	asks    bool     // ASKING must precede it
	outcome error    // errUnsent, errUnanswered, the target's error, or nil
}

func migrate(s *Session, args [][]byte) error {
	o, err := parseMigrateOptions(args)
	if err != nil {
		return err
	}
	db, ms, err := parseIntPair(args[4], args[5])
	if err != nil {
		return err
	}
	if s.Atomic() {
		return errorf("MIGRATE cannot run in a replication stream")
	}
	port, err := parseBetween(args[2], 1, math.MaxUint16)
	if err != nil {
		return errUnsent
	}
	e := s.engine
	t := &transfer{migrateOptions: o, done: make(chan struct{}), target: target{
		addr: net.JoinHostPort(string(args[1]), strconv.FormatInt(port, 10)), login: o.login, db: db,
		timeout: cmp.Or(milliseconds(max(0, ms)), time.Second), tls: e.server.DialTLS(),
	}}
	keys := s.pack(t)
	if len(keys) == 0 {
		s.Status("NOKEY")
		return nil
	}
	if e.cluster != nil && !t.copy {
		e.cluster.Sending(keys)
		t.target.greeting = e.cluster.Greeting()
	}
	if s.sender == nil {
		s.sender = &sender{}
	}
	s.Conn.Defer(func() {
		// The flush waits until the doubts are as durable as a write.
		if s.Conn.Flush() == nil {
			s.sender.send(t.target, t.items, s.Conn.Done())
		}
		s.conclude(t)
	})
	return nil
}

// pack makes an item of each key that there is something to say about, holds
// the commands on those keys, and returns them.
func (s *Session) pack(t *transfer) (keys [][]byte) {
	e, seen := s.engine, map[string]bool{}
	t.watcher.engine, t.watcher.tx.watched = e, map[dbKey]int64{}
	for _, key := range t.keys {
		p, entry := item{key: key, outcome: errUnsent}, s.peek(key)
		if e.cluster != nil && !t.copy {
			p.doubt = e.cluster.Doubt(key)
		}
		switch {
		case seen[string(key)]:
			continue
		case entry.Exists():
			p.request = s.restoring(&entry, t.replace || p.doubt == TrueCopyHere)
		case p.doubt == TrueCopyHere:
			p.request, p.asks = [][]byte{[]byte("DEL"), key}, true
		default:
			if p.doubt != NoDoubt {
				e.cluster.Settle([][]byte{key})
			}
			continue
		}
		seen[string(key)], keys, t.items = true, append(keys, key), append(t.items, p)
		if k := (dbKey{s.db, string(key)}); !t.copy {
			e.transfers.add(k, t)
			e.watchers.add(k, &t.watcher)
			t.watcher.tx.watched[k] = store.NoDeadline
		}
	}
	return keys
}

func (s *Session) restoring(entry *store.Entry, replace bool) [][]byte {
	var ms int64
	if deadline := entry.Deadline(); deadline != store.NoDeadline {
		ms = max(1, deadline-s.nowMs())
	}
	name := either(s.engine.cluster != nil, "RESTORE-ASKING", "RESTORE")
	request := [][]byte{[]byte(name), entry.Key(), strconv.AppendInt(nil, ms, 10), serial.Dump(entry)}
	if replace {
		request = append(request, []byte("REPLACE"))
	}
	return request
}

// transferOf returns the end of a transfer that holds any of the keys, or nil.
func (e *Engine) transferOf(db int, keys [][]byte) <-chan struct{} {
	for _, key := range keys {
		if held := e.transfers.get(db, key); len(held) > 0 {
			return held[0].done
		}
	}
	return nil
}

// conclude deletes the keys that have arrived, and replies. Call it without the lock.
func (s *Session) conclude(t *transfer) {
	e := s.engine
	written := s.beginBatch()
	for !t.copy && !s.closed() {
		// The data stands still during a pause, or a switchover would wait in vain.
		wait := e.pause.remaining(writes, e.Now())
		if wait == 0 {
			break
		}
		changed := e.pause.changes()
		s.endBatch(written)
		_ = s.Conn.Wait(changed, wait) // whatever ended it, look again
		written = s.beginBatch()
	}
	defer s.endBatch(written)
	defer close(t.done)
	for k := range t.watcher.tx.watched {
		e.transfers.remove(k, t)
	}
	changed := t.watcher.tx.spoiled
	t.watcher.unwatch()

	var err error
	switch refusal := s.admit(s, writes); {
	case t.copy:
		err = t.failure()
	case s.closed(): // perhaps by a change of role
		return
	case refusal != "":
		err = resp.ReplyError(refusal)
	case changed:
		err = errorf("A key changed while it was being migrated, so none was deleted here; repeat the command")
	default:
		s.invoke(&invocation{spec: &spec{name: "migrate", flags: writes, run: t.deleteArrived}}, nil)
		s.settle()
		err = t.failure()
	}
	if err != nil {
		s.Error(err.Error())
	} else {
		s.OK()
	}
}

func (t *transfer) deleteArrived(s *Session, _ [][]byte) error {
	var settled [][]byte
	for i := range t.items {
		p := &t.items[i]
		if p.doubt == TrueCopyThere && p.outcome != nil && strings.HasPrefix(p.outcome.Error(), "BUSYKEY") {
			p.outcome = nil // an earlier attempt got through
		}
		if p.outcome == nil {
			if entry := s.peek(p.key); entry.Exists() {
				s.delete(&entry)
				s.propagate("DEL", p.key)
			}
		}
		if p.outcome == nil || p.doubt == NoDoubt && !errors.Is(p.outcome, errUnanswered) {
			settled = append(settled, p.key)
		}
	}
	if s.engine.cluster != nil {
		s.engine.cluster.Settle(settled)
	}
	return nil
}

// failure returns the reply for the first key that did not arrive, or nil.
func (t *transfer) failure() error {
	for _, p := range t.items {
		switch {
		case p.outcome == nil:
		case errors.Is(p.outcome, errUnsent), errors.Is(p.outcome, errUnanswered):
			return p.outcome
		default:
			return errorf("Target instance replied with error: %v", p.outcome)
		}
	}
	return nil
}

func restoreAsking(s *Session, args [][]byte) error {
	if c := s.engine.cluster; c != nil && c.Outdates(args[1]) {
		// The doubt stands: the sender may fail before it deletes its copy, and send it again.
		s.OK()
		return nil
	}
	return restore(s, args)
}
