package command

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/internal/server"
)

var serverCommands = family{"server", 0, []spec{
	{"time", 1, anytime | fast, noKeys, serverTime, "", "Returns the Unix time in seconds and microseconds."},
	{"monitor", 1, admin, noKeys, monitor, "", "Streams every command that the node runs."},
	{"slowlog", -2, 0, noKeys, nil, "", "Shows commands that were slow."},
	{"slowlog|get", -2, server.Admin | anytime, noKeys, slowlogGet, "[count]", "Returns the newest entries."},
	{"slowlog|len", 2, server.Admin | anytime, noKeys, slowlogLen, "", "Counts the entries."},
	{"slowlog|reset", 2, server.Admin | anytime, noKeys, slowlogReset, "", "Empties the log."},
	{"memory", -2, 0, noKeys, nil, "", "Reports on memory."},
	{"memory|usage", -3, reads, secondKeyM, memoryUsage, "key [SAMPLES n]", "Estimates the bytes that a key takes."},
	{"debug", -2, admin, noKeys, debug, "subcommand [argument ...]", "Helps tests, where enable-debug-command allows it."},
}}

func serverTime(s *Session, _ [][]byte) error {
	now := s.engine.Now()
	s.Array(2)
	s.BulkInt(now.Unix())
	s.BulkInt(int64(now.Nanosecond() / 1000))
	return nil
}

// withoutSecrets returns a command's arguments as others may see them.
func withoutSecrets(cmd *server.Command, args [][]byte) [][]byte {
	var visible int
	switch cmd.FullName() {
	case "auth":
		visible = 1
	case "hello":
		visible = 2
	case "acl|setuser":
		visible = 2
	case "migrate":
		visible = 6
	case "config|set":
		visible = 2 + slices.IndexFunc(args[2:], func(arg []byte) bool {
			name := bytes.ToLower(arg)
			return bytes.Contains(name, []byte("pass")) || bytes.Contains(name, []byte("auth"))
		}) + 1
		if visible == 2 {
			return args
		}
	default:
		return args
	}
	args = slices.Clone(args)
	for i := visible; i < len(args); i++ {
		args[i] = []byte("(redacted)")
	}
	return args
}

func (s *Session) address() string {
	if s.caller != nil {
		return "lua"
	}
	if addr := s.Conn.RemoteAddr(); addr != nil {
		return addr.String()
	}
	return "stream"
}

func (s *Session) isMonitor() bool { return slices.Contains(s.engine.monitors, s) }

func monitor(s *Session, _ [][]byte) error {
	if s.Atomic() {
		return errorf("MONITOR isn't allowed for DENY BLOCKING client")
	}
	if !s.isMonitor() {
		s.engine.monitors = append(s.engine.monitors, s)
		s.OK()
	}
	return nil
}

func (s *Session) stopMonitoring() {
	s.engine.monitors = slices.DeleteFunc(s.engine.monitors, func(other *Session) bool { return other == s })
}

func (s *Session) feedMonitors(db int, cmd *server.Command, args [][]byte) {
	now := s.engine.Now()
	line := fmt.Appendf(nil, "+%d.%06d [%d %s]", now.Unix(), now.Nanosecond()/1000, db, s.address())
	for _, arg := range withoutSecrets(cmd, args) {
		line = append(append(line, ' '), resp.Quote(string(arg))...)
	}
	line = append(line, "\r\n"...)
	for _, m := range s.engine.monitors {
		m.Conn.SendPush(line)
	}
}

type slowlog struct {
	entries []slowCommand // oldest first
	nextID  int64
}

type slowCommand struct {
	id, unixSeconds int64
	took            time.Duration
	args            []string
	address, name   string
}

func (l *slowlog) trim(maxLen int) { l.entries = l.entries[max(0, len(l.entries)-maxLen):] }

func (s *Session) logSlow(cmd *server.Command, args [][]byte, took time.Duration) {
	const maxArgs, maxArgBytes = 32, 128
	e := s.engine
	entry := slowCommand{id: e.slowlog.nextID, unixSeconds: e.Now().Unix(), took: took, address: s.address(), name: s.Conn.Name()}
	for i, arg := range withoutSecrets(cmd, args) {
		if i == maxArgs-1 && len(args) > maxArgs {
			entry.args = append(entry.args, fmt.Sprintf("... (%d more arguments)", len(args)-i))
			break
		}
		text := string(arg[:min(len(arg), maxArgBytes)])
		if len(arg) > maxArgBytes {
			text += fmt.Sprintf("... (%d more bytes)", len(arg)-maxArgBytes)
		}
		entry.args = append(entry.args, text)
	}
	e.slowlog.nextID++
	e.slowlog.entries = append(e.slowlog.entries, entry)
	e.slowlog.trim(e.config.SlowlogMaxLen)
}

func slowlogGet(s *Session, args [][]byte) (err error) {
	count := int64(10)
	if len(args) > 3 {
		return errSubcommandSyntax(args)
	}
	if len(args) == 3 {
		if count, err = parseAtLeast(args[2], -1, resp.ReplyError("ERR count should be greater than or equal to -1")); err != nil {
			return err
		}
	}
	entries := s.engine.slowlog.entries
	if count >= 0 {
		entries = entries[len(entries)-atMost(count, len(entries)):]
	}
	s.Array(len(entries))
	for _, entry := range slices.Backward(entries) {
		s.Array(6)
		s.Int(entry.id)
		s.Int(entry.unixSeconds)
		s.Int(entry.took.Microseconds())
		s.BulkStrings(entry.args...)
		s.BulkString(entry.address)
		s.BulkString(entry.name)
	}
	return nil
}

func slowlogLen(s *Session, _ [][]byte) error { return s.count(len(s.engine.slowlog.entries)) }

func slowlogReset(s *Session, _ [][]byte) error {
	s.engine.slowlog.entries = nil
	s.OK()
	return nil
}
