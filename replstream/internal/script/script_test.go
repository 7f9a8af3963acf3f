package script

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/resp"
)

// The tests of the command package compare results with Redis's. These are
// about what Redis has no answer to.

const testMemoryBytes = 4 << 20

// An echoHost answers each command with its last argument.
type echoHost struct {
	reply     []byte
	pollsLeft int
}

func (h *echoHost) Call(args [][]byte, _ bool) []byte {
	h.reply = resp.AppendBulk(h.reply[:0], args[len(args)-1])
	return h.reply
}

func (*echoHost) Permits([][]byte) (permitted, known bool) { return true, true }
func (*echoHost) Log(slog.Level, string)                   {}

func (h *echoHost) Poll() (int64, error) {
	if h.pollsLeft--; h.pollsLeft < 0 {
		return 0, errors.New("ERR out of time")
	}
	return 0, nil
}

func run(vm *VM, source string, polls int) string {
	var cache Cache
	var w resp.Writer
	compiled, err := cache.Compile([]byte(source))
	if err == nil {
		err = vm.Run(Request{Script: compiled, Host: &echoHost{pollsLeft: polls}, MaxMemoryBytes: testMemoryBytes}, &w)
	}
	if err != nil {
		w.Error(err.Error())
	}
	return string(w.Buf)
}

// wantEach runs scripts on one VM, which must be sound after each.
func wantEach(t *testing.T, part string, scripts ...string) {
	t.Helper()
	const polls = 20_000
	vm := NewVM()
	for _, source := range scripts {
		if got := run(vm, source, polls); !strings.Contains(got, part) {
			t.Errorf("%.200s\n got %.200q\nwant %q in it", source, got, part)
		}
		if got := run(vm, soundnessCheck, polls); got != "$2\r\nx1\r\n" {
			t.Fatalf("after %.200s\n got %q", source, got)
		}
	}
}

const soundnessCheck = "return select(2, pcall(coroutine.wrap(function() return redis.call('x' .. 1) end)))"

func TestEndlessAllocationIsStopped(t *testing.T) {
	const mb = "local s = ('x'):rep(2^16) "
	wantEach(t, "script-max-memory",
		"return ('x'):rep(1e12)",
		"return ('xx'):rep(2^62)",
		"local s = 'x' while true do s = s .. s end",
		"local t = {} while true do t[#t + 1] = {} end",
		"local t = {} for i = 1, 1e9 do t['k' .. i] = i end",
		"local t = {} for i = 1, 1e3 do t[i] = {[5e5] = 1} end",
		"local t while true do t = {t} end",
		"local f while true do local g = f f = function() return g end end",
		"local t = {} while true do t[#t + 1] = coroutine.create(function() end) end",
		"while true do pcall(string.rep, 'x', 1e12) end",
		mb+"return s:gsub('.', s)",
		mb+"local t = {} for i = 1, 1e4 do t[i] = s end return table.concat(t)",
		mb+"local t = {} for i = 1, 1e4 do t[i] = s end return t",
		mb+"local t = {} for i = 1, 5e3 do t[i] = s end return redis.call(unpack(t))",
		mb+"local t = {} for i = 1, 5e3 do t[i] = s end return ('%s'):rep(5e3):format(unpack(t))",
		mb+"local t = {} for i = 1, 5e3 do t[i] = s end return struct.pack(('s'):rep(5e3), unpack(t))",
		mb+"local t = {s} for i = 1, 14 do t = {t, t, t} end return cjson.encode(t)",
		mb+"local t = {s} for i = 1, 14 do t = {t, t, t} end return cmsgpack.pack(t)",
		mb+"return load(function() return s end)",
		"return cjson.decode('[' .. ('{},'):rep(1e6) .. '1]')",
		"local t = {} t[1], t[2] = t, t return t",
	)
}

func TestGarbageDoesNotCount(t *testing.T) {
	wantEach(t, ":1", "for i = 1, 100 do local s = ('x'):rep(2^17) end return 1")
}

func TestEndlessRecursionIsStopped(t *testing.T) {
	wantEach(t, "stack overflow",
		"local function f() return 1 + f() end f()",
		"local function f() return 1 + f() end return select(2, pcall(f))",
		"local function f() return 1 + f() end return coroutine.wrap(f)()",
		"local function f() error(select(2, pcall(f)), 0) end f()",
		"local function f() return coroutine.wrap(f)() .. '' end f()",
		"local t = setmetatable({}, {__index = function(t, k) return t[k] .. '' end}) return t.x",
		"local t = setmetatable({}, {__tostring = tostring}) return tostring(t)",
		"local function f() ('x'):gsub('.', f) end f()",
		"local function f(...) return 1 + f(1, ...) end f()",
		"return cmsgpack.unpack(('\\145'):rep(1e6))",
	)
	wantEach(t, "reached lua stack limit", "local t = {} t[1] = t return t")
	wantEach(t, "pattern too complex", "return ('a'):rep(1e6):find(('a?'):rep(1e6))")
}

func TestHostileSourceIsRefused(t *testing.T) {
	var numbers strings.Builder
	for i := range 30_000 {
		fmt.Fprintf(&numbers, "%d,", i)
	}
	wantEach(t, "-ERR Error compiling script (new function): user_script:",
		"return +", "x = = 1", "return 'open", "break", "return 0x", "\x1bLua",
		"return "+strings.Repeat("{", 5000)+strings.Repeat("}", 5000),
		"return 1"+strings.Repeat("+1", 5000),
		strings.Repeat("do ", 5000)+strings.Repeat("end ", 5000),
		"return {"+numbers.String()+"}",
		strings.Repeat(" ", maxSourceBytes+1),
	)
}

func TestAScriptLeavesNothingForTheNext(t *testing.T) {
	vm := NewVM()
	const look = "return {cjson.encode(math.pi), ('x'):upper(), type(rawget(_G, 'left')), tostring(true), #KEYS, false}"
	want := run(vm, look, 1000)
	for _, attempt := range []string{
		"cjson.encode_number_precision(2) redis.setresp(3) KEYS[1] = 1",
		"left = 1", "rawset(_G, 'left', 1)", "rawset(string, 'upper', type)", "table.sort(string)",
		"getmetatable('').__index.upper = type", "rawset(getmetatable(''), '__index', {})",
		"getmetatable(string).__index.upper = type", "rawset(getmetatable(_G), '__index', {left = 1})",
		"setmetatable('', {})", "setmetatable(true, {__tostring = type})", "setmetatable(cjson.null, {})",
		"for _, t in pairs(_G) do pcall(rawset, t, 'upper', type) end",
	} {
		run(vm, attempt, 1000)
		if got := run(vm, look, 1000); got != want {
			t.Fatalf("after %s\n got %q\nwant %q", attempt, got, want)
		}
	}
}

func TestTheCacheDropsEvaluatedScriptsFirst(t *testing.T) {
	var cache Cache
	must := func(s *Script, err error) []byte {
		if err != nil {
			t.Fatal(err)
		}
		return []byte(s.SHA())
	}
	loaded, used, unused := must(cache.Load([]byte("--loaded"))), must(cache.Compile([]byte("--used"))), must(cache.Compile([]byte("--unused")))
	for i := range maxCachedScripts {
		must(cache.Compile(fmt.Append(nil, "--", i)))
		cache.Find(used)
	}
	if cache.Len() != maxCachedScripts || cache.Find(loaded) == nil || cache.Find(used) == nil || cache.Find(unused) != nil {
		t.Errorf("the cache holds %d scripts, and not the right ones", cache.Len())
	}
	for i := range 5 {
		must(cache.Load(fmt.Append(nil, "#!lua", strings.Repeat(" ", maxSourceBytes-10), "\n--", i)))
	}
	if cache.Len() != 4 || cache.sourceBytes > maxCachedSourceBytes {
		t.Errorf("the cache holds %d scripts of %d bytes", cache.Len(), cache.sourceBytes)
	}
}

func FuzzScript(f *testing.F) {
	for _, seed := range []string{
		soundnessCheck,
		"local a, b = 1, '2' a, b = b, a for i = a, #ARGV do end return {a .. b, ('%5.1f'):format(a)}",
		`return {('a(b)'):gsub('%f[%w](.-)%b()', '%1'), cjson.decode('{"a":[1e3,"\\u00e9"]}')}`,
		`return {struct.unpack('>!4bi3c0', '\1\0\0\0\0\1a'), cmsgpack.unpack('\146\1\129\161k\203')}`,
	} {
		f.Add(seed)
	}
	vm := NewVM()
	f.Fuzz(func(t *testing.T, source string) {
		if reply := run(vm, source, 20); reply == "" {
			t.Error("no reply")
		}
		if got := run(vm, soundnessCheck, 20_000); got != "$2\r\nx1\r\n" {
			t.Fatalf("afterwards, got %q", got)
		}
	})
}

func BenchmarkSmallScript(b *testing.B) {
	var cache Cache
	var w resp.Writer
	compiled, _ := cache.Compile([]byte("redis.call('set', KEYS[1], ARGV[1]) return redis.call('get', KEYS[1])"))
	vm, words := NewVM(), [][]byte{[]byte("key:000000000001")}
	request := Request{Script: compiled, Keys: words, Args: words, Host: &echoHost{pollsLeft: 1 << 30}, MaxMemoryBytes: 1 << 30}
	b.ReportAllocs()
	for b.Loop() {
		if w.Reset(); vm.Run(request, &w) != nil {
			b.Fatal("it failed")
		}
	}
}
