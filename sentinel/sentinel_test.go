package sentinel_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	ft "github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/sentinel"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

// Nothing listens on port 1, and these tests need no node.
const monitorLine = "sentinel monitor g 127.0.0.1 1 2\n"

type running struct {
	t      *testing.T
	addr   string
	client *redis.Client
	// end stops the sentinel, and returns the error of Run to its first caller.
	end func() error
}

func testConfig(file string, directives ...string) sentinel.Config {
	return sentinel.Config{File: file, Directives: append(directives, "port 0", "bind 127.0.0.1"), Logger: slog.New(slog.DiscardHandler)}
}

func start(t *testing.T, file string, directives ...string) *running {
	t.Helper()
	s, err := sentinel.New(testConfig(file, directives...))
	ft.Check(t, err)
	return serve(t, s)
}

func serve(t *testing.T, s *sentinel.Sentinel) *running {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan error, 1)
	go func() {
		defer close(done)
		done <- s.Run(ctx)
	}()
	r := &running{t: t, addr: s.Addr().String(), client: redis.NewClient(&redis.Options{Addr: s.Addr().String()})}
	r.end = func() error {
		r.client.Close()
		cancel()
		return <-done
	}
	t.Cleanup(r.stop)
	return r
}

func (r *running) stop() {
	if err := r.end(); err != nil {
		r.t.Error(err)
	}
}

func (r *running) do(command string) string {
	var args []any
	for word := range strings.FieldsSeq(command) {
		args = append(args, word)
	}
	reply, err := r.client.Do(r.t.Context(), args...).Result()
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(reply)
}

func (r *running) check(command, want string) error {
	if got := r.do(command); !strings.Contains(got, want) {
		return fmt.Errorf("%s gave %s, want %s", command, got, want)
	}
	return nil
}

func (r *running) expect(command, want string) {
	r.t.Helper()
	ft.Check(r.t, r.check(command, want))
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	ft.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func edit(t *testing.T, path, from, to string) {
	t.Helper()
	text, err := os.ReadFile(path)
	ft.Check(t, err)
	if !strings.Contains(string(text), from) {
		t.Fatalf("no %q in:\n%s", from, text)
	}
	write(t, path, strings.Replace(string(text), from, to, 1))
}

func TestAVoteSurvivesARestart(t *testing.T) {
	file := write(t, filepath.Join(t.TempDir(), "sentinel.conf"), monitorLine)
	s := start(t, file)
	id := s.do("SENTINEL MYID")
	s.expect("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 7 a", " a 7]")
	stored, err := os.ReadFile(file + ".state")
	if err != nil || !strings.Contains(string(stored), `"vote_epoch":7,"vote_for":"a"`) {
		t.Fatalf("the vote was answered before it was stored: %s, %v", stored, err)
	}
	s.stop()

	s = start(t, file)
	s.expect("SENTINEL MYID", id)
	s.expect("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 7 b", " a 7]")
	s.expect("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 8 b", " b 8]")
}

func TestNoVoteLeavesWhileTheStateCannotBeSaved(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	ft.Check(t, os.Mkdir(dir, 0o700))
	s := start(t, "", monitorLine, "sentinel state-file "+filepath.Join(dir, "s"))
	ft.Check(t, os.Rename(dir, dir+".away"))
	s.expect("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 7 a", "cannot write the state file")
	s.expect("SENTINEL GET-MASTER-ADDR-BY-NAME g", "[127.0.0.1 1]")
	ft.Eventually(t, "it says so", func() error { return s.check("SENTINEL REPORT", `"code":"state-file"`) })

	ft.Check(t, os.Rename(dir+".away", dir))
	ft.Eventually(t, "it votes again", func() error { return s.check("SENTINEL IS-MASTER-DOWN-BY-ADDR 127.0.0.1 1 7 a", " a 7]") })
}

func TestAHandEditWinsOverAnOlderRuntimeChange(t *testing.T) {
	t.Run("rewritten", func(t *testing.T) {
		file := write(t, filepath.Join(t.TempDir(), "sentinel.conf"), monitorLine+"sentinel failover-timeout g 1000\n")
		s := start(t, file)
		s.expect("SENTINEL SET g failover-timeout 2000 refused-down-after-milliseconds 70", "OK")
		s.stop()
		edit(t, file, "failover-timeout g 2000", "failover-timeout g 1000")
		s = start(t, file)
		s.expect("SENTINEL MASTER g", "failover-timeout:1000")
		s.expect("SENTINEL REPORT", `"refused_down_after_ms":70`)
	})
	t.Run("never rewritten", func(t *testing.T) {
		file := write(t, filepath.Join(t.TempDir(), "sentinel.yaml"), "groups:\n  g:\n    monitor: 127.0.0.1 1 2\n    failover-timeout: 1000\n")
		s := start(t, file)
		s.expect("SENTINEL SET g failover-timeout 2000 parallel-syncs 4", "OK")
		s.stop()
		s = start(t, file)
		s.expect("SENTINEL MASTER g", "failover-timeout:2000")
		s.stop()
		edit(t, file, "1000", "3000")
		s = start(t, file)
		s.expect("SENTINEL MASTER g", "failover-timeout:3000")
		s.expect("SENTINEL MASTER g", "parallel-syncs:4")
	})
}

func TestGroupsAddedAndRemovedStaySo(t *testing.T) {
	for name, text := range map[string]string{"sentinel.conf": monitorLine, "sentinel.yaml": "groups:\n  g:\n    monitor: 127.0.0.1 1 2\n"} {
		t.Run(name, func(t *testing.T) {
			file := write(t, filepath.Join(t.TempDir(), name), text)
			s := start(t, file)
			s.expect("SENTINEL MONITOR added 127.0.0.1 2 3", "OK")
			s.expect("SENTINEL REMOVE g", "OK")
			for range 2 {
				s.stop()
				s = start(t, file)
				s.expect("ROLE", "[sentinel [added]]")
				s.expect("SENTINEL MASTER added", "quorum:3")
			}
		})
	}
}

func TestChangesToClustersStay(t *testing.T) {
	for name, text := range map[string]string{
		"sentinel.conf": "sentinel monitor-cluster kept 127.0.0.1 1 2\nsentinel monitor-cluster gone 127.0.0.1 1 2\nsentinel auth-pass gone x\n",
		"sentinel.yaml": "groups:\n  kept: {monitor-cluster: 127.0.0.1 1 2}\n  gone: {monitor-cluster: 127.0.0.1 1 2}\n",
	} {
		t.Run(name, func(t *testing.T) {
			file := write(t, filepath.Join(t.TempDir(), name), text)
			s := start(t, file)
			s.expect("SENTINEL MONITOR-CLUSTER added 127.0.0.1 1 3", "OK")
			s.expect("SENTINEL SET kept quorum 4", "OK")
			s.expect("SENTINEL REMOVE gone", "OK")
			for range 2 {
				s.stop()
				s = start(t, file)
				s.expect("SENTINEL REPORT added", `"quorum":3`)
				s.expect("SENTINEL REPORT kept", `"quorum":4`)
				s.expect("SENTINEL REPORT gone", "No such master")
			}
			s.stop()
			write(t, file, strings.Replace(text, "1 2", "1 5", 1))
			start(t, file).expect("SENTINEL REPORT kept", `"quorum":5`)
		})
	}
}

func TestTheHigherConfigEpochNamesThePrimary(t *testing.T) {
	file := write(t, filepath.Join(t.TempDir(), "sentinel.conf"), monitorLine+"sentinel known-replica g 127.0.0.1 2\n")
	s := start(t, file)
	s.expect("PUBLISH __sentinel__:hello 127.0.0.1,3,"+strings.Repeat("b", 40)+",5,g,127.0.0.1,2,5", "1")
	ft.Eventually(t, "it adopts the hello", func() error { return s.check("SENTINEL GET-MASTER-ADDR-BY-NAME g", "[127.0.0.1 2]") })
	s.stop()

	write(t, file, monitorLine)
	s = start(t, file)
	s.expect("SENTINEL GET-MASTER-ADDR-BY-NAME g", "[127.0.0.1 2]")
	s.stop()

	write(t, file, monitorLine+"sentinel config-epoch g 6\n")
	start(t, file).expect("SENTINEL GET-MASTER-ADDR-BY-NAME g", "[127.0.0.1 1]")
}

func TestSentinelsMeetThroughOnePeerAndShareMaintenance(t *testing.T) {
	hub := start(t, "", monitorLine)
	peer := "sentinel peer " + strings.Replace(hub.addr, ":", " ", 1)
	a, b := start(t, "", monitorLine, peer), start(t, "", monitorLine, peer)
	ft.Eventually(t, "a meets b", func() error { return a.check("SENTINEL SENTINELS g", b.do("SENTINEL MYID")) })
	a.expect("SENTINEL SET g maintenance yes", "OK")
	ft.Eventually(t, "b hears of it", func() error { return b.check("SENTINEL REPORT", `"maintenance":true`) })
}
