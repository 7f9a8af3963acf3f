package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
)

const monitor = "sentinel monitor cache 10.0.0.1 6379 2\n"

func write(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t testing.TB, file string, args ...string) *Config {
	t.Helper()
	c, err := Load(conffile.Source{File: file, Args: args})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestFilesAsOtherSentinelsRewriteThem(t *testing.T) {
	want := Group{
		Primary: Addr{"10.0.0.2", 6379},
		Settings: Settings{
			Quorum: 2, DownAfter: 5 * time.Second, FailoverTimeout: 3 * time.Minute, ParallelSyncs: 1,
			RestartProtection: true, Durability: DurabilityAsync, AuthPass: "s3cret",
		},
		ConfigEpoch: 3, LeaderEpoch: 4,
		Replicas: []Addr{{"10.0.0.1", 6379}},
		Sentinels: []Sentinel{
			{Addr{"10.0.0.8", 0}, strings.Repeat("a", idLength)},
			{Addr{"10.0.0.8", 26379}, strings.Repeat("b", idLength)},
		},
	}
	for _, file := range []string{"testdata/redis-6.2.conf", "testdata/valkey-8.conf"} {
		c := load(t, file)
		if !reflect.DeepEqual(c.Groups["cache"], want) || c.CurrentEpoch != 4 || !strings.HasPrefix(c.MyID, "6129323f") {
			t.Errorf("%s: got %+v", file, c)
		}
	}
}

func TestDebiansFile(t *testing.T) {
	const file = "/etc/redis/sentinel.conf"
	if _, err := os.ReadFile(file); err != nil {
		t.Skip(err) // only root and the redis user may read it
	}
	c := load(t, file)
	if c.Server.Port != 26379 || !c.Daemon.Daemonize || c.Groups["mymaster"].Quorum != 2 {
		t.Errorf("got %+v", c)
	}
}

func TestDefaults(t *testing.T) {
	c := load(t, "")
	if c.Server.Port != 26379 || c.Server.ProtectedMode || !c.DenyScriptsReconfig || c.ResolveHostnames {
		t.Errorf("got %+v", c)
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]string{
		"sentinel monitor cache 10.0.0.1 6379":                  `:1: wrong number of arguments: write "sentinel monitor GROUP HOST PORT QUORUM"`,
		"sentinel monitor cache 10.0.0.1 6379 0":                ":1: sentinel monitor cache 10.0.0.1 6379 0: the quorum must be",
		"sentinel monitor cache 10.0.0.1 66379 1":               "the port must be a number from 1 to 65535",
		"\nsentinel monitor cache db.example 6379 1":            `:2: "db.example" is not an IP address`,
		"sentinel myid abc":                                     "an id has 40 characters",
		monitor + "sentinel monitor cache 10.0.0.2 6379 2":      ":2: sentinel monitor cache 10.0.0.2 6379 2: duplicate master name",
		monitor + "sentinel auth-pass Cache s3cret":             `:2: sentinel auth-pass Cache (hidden): no such master with that name: did you mean "cache"?`,
		monitor + "sentinel down-after-miliseconds cache 1":     `did you mean "sentinel down-after-milliseconds"?`,
		monitor + "down-after-milliseconds cache 1":             `did you mean "sentinel down-after-milliseconds"?`,
		monitor + "sentinel down-after-milliseconds cache 5s":   "a whole number of milliseconds",
		monitor + "sentinel notification-script cache ./absent": ":2: Notification script seems non existing or non executable",
	} {
		if _, err := Load(conffile.Source{File: write(t, "sentinel.conf", text)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func TestStatePath(t *testing.T) {
	file, dir := write(t, "sentinel.conf", monitor), t.TempDir()
	expect := func(want string, args ...string) {
		t.Helper()
		if got := load(t, file, append(args, "--dir", dir)...).StatePath(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	expect(file + ".state")
	expect(filepath.Join(dir, "mine"), "--state-file", "mine")

	inDir := filepath.Join(dir, "sentinel.conf.state")
	if os.Geteuid() != 0 { // root may write in any folder
		fleettest.Check(t, os.Chmod(filepath.Dir(file), 0o500))
		expect(inDir)
		fleettest.Check(t, os.Chmod(filepath.Dir(file), 0o700))
	}
	fleettest.Check(t, os.WriteFile(inDir, nil, 0o600))
	expect(inDir)
}

func TestSettingsSurviveGetAndRestore(t *testing.T) {
	original := NewSettings(2)
	changed, c := original, load(t, "")
	args := strings.Fields("quorum 3 down-after-milliseconds 7 auth-pass s3cret durability QUORUM restart-protection no " +
		"rename-command config cfg rename-command info inf primary-reboot-down-after-period 9")
	var events []string
	for len(args) > 0 {
		change, rest, err := c.SetNext(&changed, args)
		fleettest.Check(t, err)
		events, args = append(events, change.String()), rest
	}
	if events[2] != "auth-pass ******" || changed.Command("CONFIG") != "cfg" || changed.Command("PING") != "PING" {
		t.Errorf("events %q, settings %+v", events, changed)
	}
	for _, pair := range [][2]Settings{{original, changed}, {changed, original}} {
		s, want := pair[0], pair[1]
		for _, option := range SettingNames() {
			fleettest.Check(t, s.Restore(option, want.Get(option)))
		}
		if !reflect.DeepEqual(s, want) {
			t.Errorf("got %+v, want %+v", s, want)
		}
	}
}
