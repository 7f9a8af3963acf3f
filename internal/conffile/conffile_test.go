package conffile

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// sample is a config with one option of each kind.
type sample struct {
	Port      int
	Name      string
	Password  string
	Enabled   bool
	Size      int64
	Timeout   time.Duration
	Mode      string
	Bind      []string
	Upstream  []string
	Save      [][]string
	Extension string
	Pools     map[string]pool
	Ignored   Ignored
}

type pool struct {
	Addr  []string
	Limit int
	Key   string
	Epoch int
}

func hostPort[C any](field func(*C) *[]string) Value[C] {
	v := Words(field)
	v.MinArgs, v.MaxArgs, v.Usage = 2, 2, "HOST PORT"
	return v
}

var poolTable = Table[pool]{
	{Name: "at", Early: true, Value: hostPort(func(p *pool) *[]string { return &p.Addr })},
	{Name: "limit", Default: "5", Value: Int(func(p *pool) *int { return &p.Limit }, 1, 100)},
	{Name: "key", Secret: true, Value: String(func(p *pool) *string { return &p.Key })},
	{Name: "epoch", Learned: true, Value: Int(func(p *pool) *int { return &p.Epoch }, 0, 100)},
}

var table = slices.Concat(
	Table[sample]{
		{Name: "port", Default: "6379", Value: Int(func(c *sample) *int { return &c.Port }, 0, 65535)},
		{Name: "name", Mutable: true, Value: String(func(c *sample) *string { return &c.Name })},
		{Name: "requirepass", Secret: true, Mutable: true, Value: String(func(c *sample) *string { return &c.Password })},
		{Name: "tls-enabled", Default: "no", Mutable: true, Value: Bool(func(c *sample) *bool { return &c.Enabled })},
		{Name: "maxmemory", Mutable: true, Value: Bytes(func(c *sample) *int64 { return &c.Size }, 0, math.MaxInt64)},
		{Name: "timeout", Mutable: true, Value: Duration(func(c *sample) *time.Duration { return &c.Timeout }, time.Second, 0, math.MaxInt64)},
		{Name: "mode", Default: "fast", Mutable: true, Value: Enum(func(c *sample) *string { return &c.Mode }, "fast", "safe")},
		{Name: "bind", Default: "* -::*", Mutable: true, Value: Words(func(c *sample) *[]string { return &c.Bind })},
		{Name: "replicaof", Aliases: []string{"slaveof"}, Value: hostPort(func(c *sample) *[]string { return &c.Upstream })},
		{Name: "save", Default: "3600 1\n300 100", Mutable: true, Value: Lines(func(c *sample) *[][]string { return &c.Save }, 1, Many)},
		{Name: "extension", Extension: true, Value: String(func(c *sample) *string { return &c.Extension })},
	},
	NoEffect(func(c *sample) *Ignored { return &c.Ignored }, "hz 10", "activerehashing yes"),
	PerKey(poolTable, Members[sample, pool]{
		Prefix: "pool", Key: "NAME", YAML: "pools",
		Field:   func(c *sample) *map[string]pool { return &c.Pools },
		Missing: func(*sample, string) error { return errors.New("no such pool") },
	}),
)

func write(t testing.TB, path, text string) string {
	t.Helper()
	if !filepath.IsAbs(path) {
		path = filepath.Join(t.TempDir(), path)
	}
	if err := os.WriteFile(path, []byte(text), 0o640); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t testing.TB, src Source) sample {
	t.Helper()
	c, _, err := table.Load(src)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func printed(t testing.TB, src Source) string {
	t.Helper()
	c, report, err := table.Load(src)
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := table.Print(&out, &c, report); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func wantText(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}
