package command

import (
	"bytes"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

func debugCommands() map[string]Handler {
	return map[string]Handler{
		"sleep":             debugSleep,
		"set-active-expire": debugSetActiveExpire,
		"object":            debugObject,
		"populate":          debugPopulate,
	}
}

// RegisterDebug adds a subcommand of DEBUG, named in lower case. Its handler
// gets all arguments, and must check their number.
func (e *Engine) RegisterDebug(name string, run Handler) { e.debug[name] = run }

func debug(s *Session, args [][]byte) error {
	tcp, isTCP := s.Conn.RemoteAddr().(*net.TCPAddr)
	if allowed := s.engine.config.DebugCommand; allowed != "yes" && (allowed != "local" || isTCP && !tcp.IP.IsLoopback()) {
		return errorf(`DEBUG command not allowed. If the enable-debug-command option is set to "local", you can run it from a local connection, ` +
			`otherwise you need to set this option in the configuration file, and then restart the server.`)
	}
	run := s.engine.debug[string(bytes.ToLower(args[1]))]
	if run == nil {
		known := strings.ToUpper(strings.Join(slices.Sorted(maps.Keys(s.engine.debug)), ", "))
		return errorf("unknown subcommand '%.128s'. DEBUG has %s.", args[1], known)
	}
	return run(s, args)
}

// debugSleep stalls the whole node.
func debugSleep(s *Session, args [][]byte) error {
	if len(args) != 3 {
		return errSubcommandSyntax(args)
	}
	length, err := parseTimeout(args[2])
	if err == nil {
		time.Sleep(length)
		s.OK()
	}
	return err
}

func debugSetActiveExpire(s *Session, args [][]byte) error {
	if len(args) != 3 {
		return errSubcommandSyntax(args)
	}
	s.engine.activeExpiry = string(args[2]) != "0"
	s.OK()
	return nil
}

func debugObject(s *Session, args [][]byte) error {
	if len(args) != 3 {
		return errSubcommandSyntax(args)
	}
	e := s.database().Find(args[2])
	if !e.Exists() {
		return errNoSuchKey
	}
	const dumpFraming = 11
	s.Status(fmt.Sprintf("Value at:0 refcount:1 encoding:%s serializedlength:%d lru:%d lru_seconds_idle:%d",
		encodingOf(&e), len(serial.Dump(&e))-dumpFraming, e.Usage(), s.engine.idleSeconds(&e)))
	return nil
}

// debugPopulate is "POPULATE count [prefix [size]]". Unlike Redis's, it reaches replicas.
func debugPopulate(s *Session, args [][]byte) error {
	if len(args) < 3 || len(args) > 5 {
		return errSubcommandSyntax(args)
	}
	count, err := parseAtLeast(args[2], 0, errNegative)
	prefix, size := []byte("key"), int64(0)
	if len(args) > 3 {
		prefix = args[3]
	}
	if len(args) > 4 && err == nil {
		size, err = parseBetween(args[4], 0, s.maxStringBytes())
	}
	if err != nil {
		return err
	}
	if refusal := s.admit(s, server.Write); refusal != "" {
		s.Error(refusal)
		return nil
	}
	var key, value []byte
	for i := range count {
		key, value = fmt.Appendf(key[:0], "%s:%d", prefix, i), fmt.Appendf(value[:0], "value:%d", i)
		if size > 0 {
			value = append(value, make([]byte, max(0, int(size)-len(value)))...)[:size]
		}
		if e := s.database().Find(key); !e.Exists() {
			e.SetString(value)
			s.modified(&e, 0, "", 1)
			s.propagate("SET", key, value)
			if !s.Atomic() {
				s.engine.flushEffects()
			}
		}
	}
	s.OK()
	return nil
}
