package command

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/resp"
)

// variableName is the part of Lua's errors that the interpreter cannot give.
var variableName = regexp.MustCompile(`(?:local|global|field|upvalue|method) '[^']*' \((a \w+ value)\)`)

// A pair is a client of a node and one of Redis.
type pair struct {
	t            *testing.T
	ours, theirs *client
}

func startPair(t *testing.T) pair {
	return pair{t, startNode(t, Hooks{}).connect(), dial(t, startRedis(t).Addr())}
}

func (p pair) agree(command ...string) {
	p.t.Helper()
	p.ours.sendAll(command)
	p.theirs.sendAll(command)
	got, want := p.ours.receive().String(), variableName.ReplaceAllString(p.theirs.receive().String(), "$1")
	if got != want {
		p.t.Errorf("%.400q\n got %.400s\nwant %.400s", command, got, want)
	}
}

func TestScriptsAgreeWithRedis(t *testing.T) {
	scripts, err := os.ReadFile("testdata/scripts.txt")
	fleettest.Check(t, err)
	p := startPair(t)
	for _, protocol := range []string{"2", "3"} {
		p.ours.do("HELLO " + protocol + "; FLUSHALL")
		p.theirs.do("HELLO " + protocol + "; FLUSHALL")
		for line := range strings.Lines(string(scripts)) {
			if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "--") {
				p.agree("EVAL", strings.ReplaceAll(line, "¶", "\n"), "2", "k", "other", "3", "two words")
			}
		}
	}
}

const scriptCommandCases = `
EVAL "return 1" x; EVAL "return 1" -1; EVAL "return 1" 2 a; EVAL "" 0; EVALSHA short x; EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db x
EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; SCRIPT LOAD "return 1"; EVALSHA E0E1F9FABFC9D4800C877A703B823AC0578FF8DB 0
EVALSHA_RO e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0; SCRIPT EXISTS e0e1f9fabfc9d4800c877a703b823ac0578ff8db none
SCRIPT FLUSH now; SCRIPT FLUSH ASYNC; SCRIPT EXISTS e0e1f9fabfc9d4800c877a703b823ac0578ff8db; SCRIPT KILL; SCRIPT DEBUG no; SCRIPT DEBUG x; SCRIPT x
EVAL_RO "return redis.call('set','k',1)" 0; EVAL_RO "return redis.call('get','k')" 0; EVAL_RO "return redis.call('publish','c',1)" 0
EVAL_RO "#!lua\nreturn 1" 0; EVAL_RO "#!lua flags=no-writes\nreturn 1" 0; SCRIPT LOAD "#!lua flags=what\nreturn 1"
MULTI; EVAL "return redis.call('incr','n')" 0; EVAL "return redis.call('nosuch')" 0; EVAL "redis.call('select',3)" 0; GET n; EXEC
CONFIG SET maxmemory 1; EVAL "return redis.call('set','k',1)" 0; EVAL "return redis.call('get','n')" 0
EVAL "redis.call('del','k') return redis.call('set','k',1)" 0; EVAL "#!lua\nreturn 1" 0; EVAL "#!lua flags=no-writes\nreturn 1" 0
EVAL "#!lua flags=allow-oom\nreturn redis.call('set','k',2)" 0; CONFIG SET maxmemory 0
ACL SETUSER u on nopass +eval +eval_ro +get +set +publish +acl ~mine* %R~theirs* &open; AUTH u x
EVAL "return 1" 1 secret; EVAL "return 1" 1 theirs; EVAL_RO "return 1" 1 theirs; EVAL "return redis.call('set','mine',1)" 0
EVAL "return redis.call('get','secret')" 0; EVAL "return redis.pcall('set','theirs',1)" 0; EVAL "return redis.call('del','mine')" 0
EVAL "return redis.call('publish','closed',1)" 0; EVAL "return redis.call('publish','open',1)" 0
EVAL "local c = redis.acl_check_cmd return {c('get','mine'), c('get','secret'), c('del','mine'), c('publish','closed','m')}" 0
`

func TestScriptCommandsAgreeWithRedis(t *testing.T) {
	node := startNode(t, Hooks{})
	p := pair{t, node.connect(), dial(t, startRedis(t).Addr())}
	for line := range strings.FieldsFuncSeq(scriptCommandCases, func(r rune) bool { return r == ';' || r == '\n' }) {
		command, err := resp.SplitArgs(line)
		fleettest.Check(t, err)
		if command[0] != "CONFIG" { // that command is the node's, not the engine's
			p.agree(command...)
			continue
		}
		p.theirs.want(line, "+OK")
		node.locked(func() {
			config := node.config
			fleettest.Check(t, Options.ConfigSet(&config, command[2:]...))
			node.Configure(config)
		})
	}
}

// Each script is run with random arguments, put together from its pieces.
var scriptsWithRandomInput = []struct {
	name, script string
	pieces       [][]string
}{{
	"patterns",
	`local s, p, all = ARGV[1], ARGV[2], {}
	 for a, b in s:gmatch(p) do all[#all+1] = {a, b} end
	 return {{s:find(p)}, {s:match(p, 2)}, {s:gsub(p, '<%0%1>')}, {s:gsub(p, function(a) return a ~= 'a' and 7 end, 2)}, all}`,
	[][]string{
		{"a", "a", "b", "ab", "1", " ", "(", ")", "-", "]", "\x00", "\xe9", "B"},
		strings.Fields(`a b . a* b+ .- .? %a %d* %W %s? %u [ab] [^a]+ []-] [a-z%d]* (a) (.-) (%w+) ((b)a?) () %b() %f[%w] ^ $ %- %z`),
	},
}, {
	"JSON",
	`local v = cjson.decode(ARGV[1]) return {cjson.encode(v), cmsgpack.pack(v)}`,
	[][]string{{"[", "[", "]", "]", ",", `{"k":`, "}", "1", "-", "0", ".5", "e3", " ", `"a/\n"`, `"\u00e9"`, `"\ud83d\ude00"`, `"\ud83d"`, `"\q`, `"`, "true", "null", "[1,2]", "{}", "x"}},
}, {
	"MessagePack",
	`return cmsgpack.pack(0, cmsgpack.unpack(ARGV[1]))`,
	[][]string{{"\x01", "\x02", "\x7f", "\xff", "\x90", "\x92", "\x81\xa1k", "\xa1", "\xc2", "\xc3", "\xcc", "\xcd", "\xce", "\xcf", "\xd0", "\xd1", "\xd2", "\xd3", "\xd9", "\xc1"}},
}, {
	"struct",
	`local packed = struct.pack(ARGV[1], 1, -2, 300, 70000, 5, 6, 7, 8)
	 local values = {struct.unpack(ARGV[1], packed)}
	 return {packed, table.concat(values, ' ')}`,
	[][]string{strings.Fields("> < ! !4 b B h H i I i3 I2 l f d x c c2 s")},
}, {
	"numbers",
	`local n = tonumber(ARGV[1])
	 if not n then return 'none' end
	 return {n, n .. '', ARGV[1] + 1, redis.call('echo', n), cmsgpack.pack(n), ('%5.2f|%-9g|%e|%+d|%#x|%.3g'):format(n, n, n, n, n % 1000 + 1, n)}`,
	[][]string{{"1", "0", "7", "25", "999", ".", "-", "e1", "e-1", " ", "0x", "_"}},
}}

func TestScriptLibrariesAgreeWithRedis(t *testing.T) {
	p := startPair(t)
	for _, c := range scriptsWithRandomInput {
		t.Run(c.name, func(t *testing.T) {
			p.t = t
			random := rand.New(rand.NewPCG(1, 2))
			for i := 0; i < *steps/20 && !t.Failed(); i++ {
				command := []string{"EVAL", c.script, "0"}
				for _, pieces := range c.pieces {
					arg := ""
					for range 1 + random.IntN(6) {
						arg += pieces[random.IntN(len(pieces))]
					}
					command = append(command, arg)
				}
				p.agree(command...)
			}
		})
	}
}

// evalOf makes a line for client.do.
func evalOf(script string) string { return fmt.Sprintf("EVAL %s 0", resp.Quote(script)) }
