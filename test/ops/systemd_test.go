package ops

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// unit returns a shipped unit, with the binary and its folder moved to ones that exist.
func unit(t *testing.T, role, dir string) string {
	return strings.NewReplacer("/usr/local/bin/picket", fleettest.Binary(t), "/var/lib/picket-"+role, dir).
		Replace(read(t, inCheckout("deploy/systemd/picket-"+role+".service")))
}

func TestSystemdAcceptsTheUnits(t *testing.T) {
	analyze := fleettest.Need(t, "systemd-analyze")
	for _, role := range []string{"node", "sentinel", "proxy"} {
		dir := t.TempDir()
		path := write(t, filepath.Join(dir, "picket-"+role+".service"), unit(t, role, dir))
		// An unknown key is only a warning, so any word about the unit counts.
		if out := run(t, analyze, "verify", path); strings.Contains(out, "picket") {
			t.Errorf("systemd-analyze verify: %s", out)
		}
		run(t, analyze, "security", "--offline=true", "--threshold=20", path) // an exposure of 2.0, out of 10
	}
}

func TestUnitsCommandsReportReadiness(t *testing.T) {
	for _, role := range []string{"node", "sentinel", "proxy"} {
		lab, dir := fleettest.NewLab(t), t.TempDir()
		host := lab.NewHost()
		write(t, filepath.Join(dir, role+".conf"), fmt.Sprintf("bind %s\nport %d\n", host.IP, host.FreePort()))
		socket := filepath.Join(dir, "notify")
		manager, err := net.ListenPacket("unixgram", socket)
		fleettest.Check(t, err)
		defer manager.Close()

		command := regexp.MustCompile(`ExecStart=(.*)`).FindStringSubmatch(unit(t, role, dir))[1]
		flags := fmt.Sprintf("--listen %s --cluster %s", host.Addr(host.FreePort()), host.Addr(host.FreePort()))
		argv := strings.Fields(strings.Replace(command, "$PROXY_FLAGS", flags, 1))
		service := fleettest.Command(argv[0], argv[1:]...)
		service.Dir, service.Env = dir, append(os.Environ(), "NOTIFY_SOCKET="+socket)
		fleettest.Check(t, service.Start())
		fleettest.Check(t, manager.SetDeadline(time.Now().Add(fleettest.Patience)))
		message := make([]byte, 256)
		if n, _, err := manager.ReadFrom(message); !strings.Contains(string(message[:n]), "READY=1") {
			t.Errorf("%s told systemd %q, %v", role, message[:n], err)
		}
		fleettest.Check(t, service.Process.Signal(syscall.SIGTERM))
		fleettest.Check(t, service.Wait())
	}
}
