package script

import (
	"errors"
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	chunkName      = "user_script"
	maxSourceBytes = 4 << 20
)

// Flags are what a script's first line declares, as in "#!lua flags=no-writes".
type Flags uint8

// Declared is set for any script that has such a line.
const (
	Declared Flags = 1 << iota
	NoWrites
	AllowOOM
	AllowStale
	NoCluster
	AllowCrossSlotKeys
)

var flagsByName = map[string]Flags{
	"no-writes": NoWrites, "allow-oom": AllowOOM, "allow-stale": AllowStale,
	"no-cluster": NoCluster, "allow-cross-slot-keys": AllowCrossSlotKeys,
}

// A Script is compiled Lua.
type Script struct {
	Flags Flags

	digest      digest
	proto       *lua.FunctionProto
	sourceBytes int
	loaded      bool // by SCRIPT LOAD
}

// SHA returns the SHA-1 of the script's text, in hex.
func (s *Script) SHA() string { return string(s.digest[:]) }

func compileScript(d digest, body string) (*Script, error) {
	flags, source, err := cutShebang(body)
	if err != nil {
		return nil, resp.ReplyError("ERR " + err.Error())
	}
	proto, err := compile(source, chunkName)
	if err != nil {
		return nil, resp.ReplyError("ERR Error compiling script (new function): " + err.Error())
	}
	return &Script{Flags: flags, digest: d, proto: proto, sourceBytes: len(body)}, nil
}

// FlagsOf returns what the text of a script declares, without compiling it.
func FlagsOf(body []byte) Flags {
	flags, _, _ := cutShebang(string(body))
	return flags
}

// cutShebang leaves the line's end in the source, so that line numbers hold.
func cutShebang(body string) (flags Flags, source string, err error) {
	if !strings.HasPrefix(body, "#!") {
		return 0, body, nil
	}
	end := strings.IndexByte(body, '\n')
	if end < 0 || end > maxSourceBytes {
		return 0, "", errors.New("Invalid script shebang")
	}
	words, err := resp.SplitArgs(body[:end])
	if err != nil || len(words) == 0 {
		return 0, "", errors.New("Invalid engine in script shebang")
	}
	if words[0] != "#!lua" {
		return 0, "", fmt.Errorf("Unexpected engine in script shebang: %s", words[0])
	}
	for _, option := range words[1:] {
		names, ok := strings.CutPrefix(option, "flags=")
		if !ok {
			return 0, "", fmt.Errorf("Unknown lua shebang option: %s", option)
		}
		if names == "" {
			continue
		}
		for name := range strings.SplitSeq(names, ",") {
			if flagsByName[name] == 0 {
				return 0, "", fmt.Errorf("Unexpected flag in script shebang: %s", name)
			}
			flags |= flagsByName[name]
		}
	}
	return flags | Declared, body[end:], nil
}

func compile(source, name string) (proto *lua.FunctionProto, err error) {
	if len(source) > maxSourceBytes {
		return nil, fmt.Errorf("%s: longer than %d bytes; pass data as arguments", name, maxSourceBytes)
	}
	defer func() {
		if failure := recover(); failure != nil {
			proto, err = nil, fmt.Errorf("%s:%v", name, failure)
		}
	}()
	chunk, err := parse.Parse(strings.NewReader(source), name)
	if syntax, ok := errors.AsType[*parse.Error](err); ok {
		line, near := syntax.Pos.Line, syntax.Token
		if line == parse.EOF {
			line, near = 1+strings.Count(source, "\n"), "<eof>"
		}
		return nil, fmt.Errorf("%s:%d: %s near '%.80s'", name, line, syntax.Message, near)
	} else if err != nil {
		return nil, err
	}
	rewrite(chunk)
	proto, err = lua.Compile(chunk, name)
	if invalid, ok := errors.AsType[*lua.CompileError](err); ok {
		return nil, fmt.Errorf("%s:%d: %s", name, invalid.Line, invalid.Message)
	} else if err != nil {
		return nil, err
	}
	linkOperators(proto)
	return proto, nil
}
