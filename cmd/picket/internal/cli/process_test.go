package cli

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// eachRole runs a test on a prepared, but not started, process of each role. argv
// starts it under Redis's name.
func eachRole(t *testing.T, test func(t *testing.T, p *fleettest.Process, argv []string)) {
	for program, prepare := range map[string]func(*fleettest.Lab, fleettest.Kind, string, ...string) *fleettest.Process{
		"redis-server":   (*fleettest.Lab).NewNode,
		"redis-sentinel": (*fleettest.Lab).NewSentinel,
	} {
		t.Run(program, func(t *testing.T) {
			t.Parallel()
			p := prepare(fleettest.NewLab(t), fleettest.Picket, "a", "daemonize yes", "pidfile a.pid", "logfile a.log", "hz 10")
			p.WriteConfig()
			test(t, p, []string{program, p.ConfigFile})
		})
	}
}

func readPid(t *testing.T, p *fleettest.Process) int {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(p.DataDir, "a.pid"))
	fleettest.Check(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(text)))
	fleettest.Check(t, err)
	return pid
}

func pidfileGone(p *fleettest.Process) error {
	if _, err := os.Stat(filepath.Join(p.DataDir, "a.pid")); err == nil {
		return errors.New("the pidfile is still there")
	}
	return nil
}

func TestDaemonize(t *testing.T) {
	eachRole(t, func(t *testing.T, p *fleettest.Process, argv []string) {
		if out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput(); err != nil || len(out) > 0 {
			t.Fatalf("%v: %s", err, out)
		}
		pid := readPid(t, p)
		daemon, err := os.FindProcess(pid)
		fleettest.Check(t, err)
		defer func() { _ = daemon.Kill() }()
		fleettest.Check(t, daemon.Signal(syscall.SIGHUP))
		if got := p.Info().Int("process_id"); got != pid {
			t.Errorf("process %d serves the port, and the pidfile names %d", got, pid)
		}

		out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput()
		if err == nil || !strings.Contains(string(out), "in use") || readPid(t, p) != pid {
			t.Errorf("a second copy should fail, say why and keep the pidfile: %v: %s", err, out)
		}

		fleettest.Check(t, daemon.Signal(syscall.SIGTERM))
		fleettest.Eventually(t, "a clean exit", func() error { return pidfileGone(p) })
		log, err := os.ReadFile(filepath.Join(p.DataDir, "a.log"))
		if err != nil || !strings.Contains(string(log), `have no effect" directives=hz`) {
			t.Errorf("the log lacks the warning about hz (%v):\n%s", err, log)
		}
	})
}

func TestSystemd(t *testing.T) {
	eachRole(t, func(t *testing.T, p *fleettest.Process, argv []string) {
		dir, err := os.MkdirTemp("", "") // a socket's path must be short
		fleettest.Check(t, err)
		defer func() { _ = os.RemoveAll(dir) }()
		socket := filepath.Join(dir, "notify")
		systemd, err := net.ListenPacket("unixgram", socket)
		fleettest.Check(t, err)
		defer systemd.Close()
		expect := func(state string) {
			t.Helper()
			message := make([]byte, 256)
			fleettest.Check(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
			if n, _, err := systemd.ReadFrom(message); err != nil || !strings.Contains(string(message[:n]), state) {
				t.Fatalf("systemd got %q (%v), want %s", message[:n], err, state)
			}
		}

		cmd := fleettest.Command(argv[0], append(argv[1:], "--supervised", "auto")...)
		cmd.Env = append(os.Environ(), fmt.Sprint("NOTIFY_SOCKET=", socket))
		fleettest.Check(t, cmd.Start())
		defer func() { _ = cmd.Process.Kill() }()
		expect("READY=1")
		p.Must("PING")
		if readPid(t, p) != cmd.Process.Pid {
			t.Error("the server went to the background under systemd")
		}
		fleettest.Check(t, cmd.Process.Signal(os.Interrupt))
		expect("STOPPING=1")
		fleettest.Check(t, errors.Join(cmd.Wait(), pidfileGone(p)))
	})
}
