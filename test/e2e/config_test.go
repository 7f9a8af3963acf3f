package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

func TestDebiansSentinelConfStartsAsItIs(t *testing.T) {
	t.Parallel()
	packaged, err := os.ReadFile("/etc/redis/sentinel.conf")
	if err != nil {
		ft.Missing(t, "needs the config file of Debian's redis-sentinel: %v", err)
	}
	// The file monitors 127.0.0.1:6379, which must be this test's own.
	s := ft.NewIsolatedLab(t).NewSentinel(ft.Picket, "s")
	ft.Check(t, os.WriteFile(s.ConfigFile, packaged, 0o600))
	pidFile, logFile := filepath.Join(s.Dir, "pid"), filepath.Join(s.Dir, "daemon.log")
	s.Args = []string{"--port", strconv.Itoa(s.Port), "--dir", s.DataDir, "--pidfile", pidFile, "--logfile", logFile}

	equal(t, "the exit status of the daemon's parent", s.Launch().Wait(), 0)
	var pid int
	ft.Eventually(t, "the pid file is written", func() error {
		text, _ := os.ReadFile(pidFile) // empty until then
		pid, err = strconv.Atoi(strings.TrimSpace(string(text)))
		return err
	})
	daemon, err := os.FindProcess(pid)
	ft.Check(t, err)
	t.Cleanup(func() { _ = daemon.Kill() }) // it has usually ended

	names(t, s, "mymaster", "127.0.0.1:6379")
	ft.Check(t, daemon.Signal(syscall.SIGTERM))
	ft.Eventually(t, "the daemon removes its pid file", func() error {
		if _, err := os.Stat(pidFile); err == nil {
			return errors.New("it is still there")
		}
		return nil
	})
	equal(t, "the log names the group", strings.Contains(readFile(t, logFile), "mymaster"), true)
}

func TestFleetFromYAMLFailsOverAndLeavesTheFileAlone(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{})
	written := map[*ft.Process]string{}
	for _, s := range f.Sentinels {
		s.ConfigFile = filepath.Join(s.Dir, "sentinel.yaml")
		written[s] = fmt.Sprintf(readFile(t, "testdata/sentinel.yaml.tmpl"), s.Host.IP, s.Port, s.DataDir, f.A.Host.IP, f.A.Port)
		ft.Check(t, os.WriteFile(s.ConfigFile, []byte(written[s]), 0o600))
	}
	primary := failsOver(f.Start())

	kill(f.Sentinels...)
	for _, s := range f.Sentinels {
		names(t, s.Start(), group, primary.Addr())
		equal(t, "the config file", readFile(t, s.ConfigFile), written[s])
	}
}

func TestStateSurvivesCrashesBesideAReadOnlyConfig(t *testing.T) { // S17
	t.Parallel()
	f := ft.Start(t, ft.Options{Prepare: func(f *ft.Fleet) {
		known := "sentinel known-replica " + group + " " + f.B.HostPort()
		for _, s := range f.Sentinels {
			s.Configure(f.Monitor(group, f.A)[0], known, known).ReadOnlyConfig = true
		}
	}})
	configs := map[*ft.Process]string{}
	for _, s := range f.Sentinels {
		configs[s] = readFile(t, s.ConfigFile)
	}
	primary := failsOver(f)

	for _, s := range f.Sentinels {
		id, before := myID(s), report(t, s)
		for range 10 {
			s.Kill()
			s.Launch() // this run dies during its start, or soon after
			time.Sleep(rand.N(150 * time.Millisecond))
			equal(t, s.Name+" is running", s.Running(), true)
			s.Restart()

			named, err := s.PrimaryOf(group)
			ft.Check(t, err)
			equal(t, "the primary", named, primary.Addr())
			equal(t, "the id", myID(s), id)
			after := report(t, s)
			if after.Epoch < before.Epoch || after.ConfigEpoch < before.ConfigEpoch {
				t.Fatalf("the epochs of %s went from %+v to %+v", s, before, after)
			}
			before = after
		}
		equal(t, "the config file", readFile(t, s.ConfigFile), configs[s])
	}
}

func TestRuntimeChangesSurviveARestart(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{})
	s := f.Sentinels[0].Start()
	s.Must("SENTINEL", "MONITOR", "added", f.B.Announced(), f.B.Port, 2)
	s.Must("SENTINEL", "SET", "added", "parallel-syncs", 7)
	s.Must("SENTINEL", "REMOVE", group)

	s.Restart()
	ft.Check(t, s.Record("added").Expect("parallel-syncs", 7))
	refused(t, s, "No such master", "SENTINEL", "MASTER", group)
}
