package conffile

import (
	"fmt"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const fullConf = `# A comment with an 'open quote
pool limit Main 7
pool at Main 10.0.0.1 6379
pool key Main hunter2
port 7000
name "two words"
requirepass 007
tls-enabled YES
maxmemory 1gb
bind 127.0.0.1 ::1
slaveof 10.0.0.2 6380
save 60 5
save 10 1000
hz 50
`

const fullYAML = `x-base: &base
  limit: 7
  key: overridden
port: 7000
Name: two words
requirepass: 007
tls:
  enabled: true
maxmemory: 1GB
bind: [127.0.0.1, "::1"]
replicaof: {host: 10.0.0.2, port: 6380}
save:
  - 60 5
  - [10, 1000]
hz: 50
pools:
  Main:
    <<: *base
    at: 10.0.0.1 6379
    key: hunter2
`

func TestEverySourceGivesTheSameConfig(t *testing.T) {
	conf := Source{File: write(t, "a.conf", fullConf)}
	wantText(t, printed(t, conf), `port 7000
name "two words"
requirepass (hidden)
tls-enabled yes
maxmemory 1073741824
timeout 0
mode fast
bind 127.0.0.1 ::1
replicaof 10.0.0.2 6380
save 10 1000
save 60 5
extension ""

pool at Main 10.0.0.1 6379
pool limit Main 7
pool key Main (hidden)
pool epoch Main 0

# Accepted, but without effect:
#   hz
`)
	want := load(t, conf)
	for name, src := range map[string]Source{
		"yaml":  {File: write(t, "a.YML", fullYAML)},
		"lines": {Lines: strings.Split(fullConf, "\n")},
		"args": {Args: []string{
			"--sentinel", "--port=7000", "--name", "two words", "--requirepass", "007", "--tls-enabled yes", "--maxmemory", "1gb",
			"--bind", "127.0.0.1", "::1", "--slaveof", "10.0.0.2 6380", "--save", "60", "5", "--save", "10 1000", "--hz", "50",
			"--pool", "at", "Main", "10.0.0.1", "6379", "--pool", "limit Main 7", "--key", "Main", "hunter2",
		}},
	} {
		if got := load(t, src); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestArgumentsOverrideTheFile(t *testing.T) {
	c := load(t, Source{File: write(t, "a.conf", "port 1\nname a\n"), Args: []string{"--save", "--port", "2", "--requirepass", "--odd"}})
	if c.Port != 2 || c.Name != "a" || c.Password != "--odd" || !reflect.DeepEqual(c.Save, [][]string{{""}}) {
		t.Errorf("got %+v", c)
	}
}

func TestADuplicateStillUndoesTheLineBeforeIt(t *testing.T) {
	if c := load(t, Source{Lines: []string{"port 1", "port 2", "port 1"}}); c.Port != 1 {
		t.Errorf("port = %d, want 1", c.Port)
	}
}

func TestInclude(t *testing.T) {
	dir := t.TempDir()
	write(t, filepath.Join(dir, "10.part"), "port 1\nname first\n")
	write(t, filepath.Join(dir, "20.part"), "port 2\n")
	write(t, filepath.Join(dir, "more.yaml"), "mode: safe\n")
	main := write(t, filepath.Join(dir, "main.conf"), "name main\ninclude *.part\ninclude none/*.conf\ninclude more.yaml\n")
	if c := load(t, Source{File: main}); c.Port != 2 || c.Name != "first" || c.Mode != "safe" {
		t.Errorf("got %+v", c)
	}
	if !Mentions(Source{File: main}, "mode") || Mentions(Source{File: main}, "bind") {
		t.Error("Mentions does not follow includes")
	}
}

func TestYAMLSecrets(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("SAMPLE_PASSWORD", "from env")
	write(t, filepath.Join(dir, "key"), "from 'file\r\n")
	c := load(t, Source{File: write(t, filepath.Join(dir, "a.yaml"),
		"requirepass: {env: SAMPLE_PASSWORD}\npools:\n  p:\n    at: [h, 1]\n    key:\n      file: key\n")})
	if c.Password != "from env" || c.Pools["p"].Key != "from 'file" {
		t.Errorf("got %+v", c)
	}
}

func TestFaults(t *testing.T) {
	const secret = "hunter2"
	for _, tt := range []struct{ file, text, want string }{
		{"a.conf", "\n\nprot 1", `a.conf:3: unknown directive "prot": did you mean "port"?`},
		{"a.conf", "frobnicate 1", `unknown directive "frobnicate": the nearest valid one is`},
		{"a.conf", "pool limt p 1", `did you mean "pool limit"?`},
		{"a.conf", "pool limit p 1", `pool limit p 1: no such pool`},
		{"a.conf", "port x\nport 70000", "a.conf:2: port 70000: argument must be between 0 and 65535 inclusive"},
		{"a.conf", "port 1 # mine", `write "port N" (a comment needs a line of its own)`},
		{"a.conf", "port: 1", "must end in .yaml"},
		{"a.conf", "maxmemory 1tb", "must be a memory value"},
		{"a.conf", "maxmemory 99999999999gb", "must be a memory value"},
		{"a.conf", "mode slow", "one of the following: fast, safe"},
		{"a.conf", "include a.conf", "includes itself"},
		{"a.conf", "include b.conf", "a.conf:1: include b.conf: no such file"},
		{"a.conf", "port\x00\x00\x001", "save the config as UTF-8"},
		{"a.conf", `requirepass "` + secret, "a.conf:1: unbalanced quotes"},
		{"a.conf", "requirepass my " + secret, "put a value with spaces in quotes"},
		{"a.conf", "requirepass\n" + secret, "a.conf:2: unknown directive (not shown"},
		{"a.conf", "requirepass=" + secret, `put only a space between "requirepass" and its value`},
		{"a.conf", "requirepass" + secret, "not shown"},
		{"a.conf", "requirepas " + secret, `did you mean "requirepass"?`},
		{"a.conf", "pool key " + secret, `write "pool key NAME TEXT"`},
		{"a.conf", "pool key p " + secret, "pool key p (hidden): no such pool"},
		{"a.yaml", "port: 1\nprot: 2", `a.yaml:2: unknown directive "prot": did you mean "port"?`},
		{"a.yaml", "limit: 2", "its place is pools.NAME.limit"},
		{"a.yaml", "pools:\n  p:\n    port: 2", "a.yaml:3: \"port\" is at the wrong level"},
		{"a.yaml", "pools:\n  p:\n", "p has no settings"},
		{"a.yaml", "pools:\n\tp: 1", "indent with spaces"},
		{"a.yaml", "port: 1\nname: caf\xe9\n", "a.yaml:2: invalid YAML: this is not UTF-8"},
		{"a.yaml", "port:\u00a01\nname: a", "no-break space"},
		{"a.yaml", "port 1", `expected lines of the form "name: value"`},
		{"a.yaml", "replicaof: {host: a}", "give the keys host, port"},
		{"a.yaml", "requirepass: #" + secret, "the value is missing"},
		{"a.yaml", "requirepass: *" + secret, "begins with * in quotes"},
		{"a.yaml", "requirepass: !" + secret, "begins with ! or & in quotes"},
		{"a.yaml", "requirepass: &" + secret, "begins with ! or & in quotes"},
		{"a.yaml", "requirepass: {env: SAMPLE_UNSET}", "SAMPLE_UNSET is empty or not set"},
		{"a.yaml", "requirepass: {file: absent}", "no such file"},
		{"a.yaml", "&a {<<: *a}", "a.yaml:1: expected lines"},
	} {
		_, _, err := table.Load(Source{File: write(t, tt.file, tt.text)})
		if err == nil || !strings.Contains(err.Error(), tt.want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%q: got %v, want %q and no secret", tt.text, err, tt.want)
		}
	}
}

func TestYAMLAliasesCannotExplode(t *testing.T) {
	text := "x-0: &a0 {port: 1}\n"
	for i := 1; i < 30; i++ {
		text += fmt.Sprintf("x-%d: &a%d {<<: [*a%d, *a%[3]d, *a%[3]d]}\n", i, i, i-1)
	}
	if _, _, err := table.Load(Source{File: write(t, "a.yaml", text+"<<: *a29\n")}); err == nil || !strings.Contains(err.Error(), "expands") {
		t.Errorf("got %v", err)
	}
}

func TestConfigGetAndSet(t *testing.T) {
	c := table.Defaults()
	before := c
	if err := table.ConfigSet(&c, "MaxMemory", "1k", "save", "5 6", "hz", "20", "name", "a 'b"); err != nil {
		t.Fatal(err)
	}
	names := []string{"name", "maxmemory", "slaveof", "save", "hz"}
	get := func(c *sample) string {
		return strings.Join(table.ConfigGet(c, func(name string) bool { return slices.Contains(names, name) }), "|")
	}
	const want = "name|a 'b|maxmemory|1000|slaveof||save|5 6|hz|20"
	wantText(t, get(&c), want)
	wantText(t, get(&before), "name||maxmemory|0|slaveof||save|3600 1 300 100|hz|10")

	for pairs, reply := range map[string]string{
		"name x nope 1":        "Unknown option or number of arguments for CONFIG SET - 'nope'",
		"name x port 1":        "CONFIG SET failed (possibly related to argument 'port') - can't set immutable config",
		"name x name y":        "CONFIG SET failed (possibly related to argument 'name') - duplicate parameter",
		"name x tls-enabled 1": "CONFIG SET failed (possibly related to argument 'tls-enabled') - argument must be 'yes' or 'no'",
	} {
		wantText(t, fmt.Sprint(table.ConfigSet(&c, strings.Fields(pairs)...)), reply)
		wantText(t, get(&c), want)
	}
}

func TestQuotedTextStaysText(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.OneOf(rapid.String(), rapid.Map(rapid.SliceOf(rapid.Byte()), func(b []byte) string { return string(b) })).Draw(t, "text")
		line := FormatLine("name", text)
		c, _, err := table.Load(Source{Lines: []string{line}})
		if err != nil || c.Name != text || strings.ContainsFunc(line, func(r rune) bool { return r < ' ' }) {
			t.Fatalf("%s reads back as %q, %v", line, c.Name, err)
		}
	})
}
