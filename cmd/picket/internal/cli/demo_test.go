package cli

import (
	"bufio"
	"errors"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

func expectEmpty(t *testing.T, dir string) {
	t.Helper()
	if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v behind (%v)", left, err)
	}
}

func TestDemoOnce(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cmd := fleettest.Command("picket", "demo", "--once")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+dir)
	out, err := cmd.CombinedOutput()
	told := regexp.MustCompile(`(?s)0\.0 ms  the primary, node-., is killed.* is promoted.*Acknowledged writes: \d{4,}\. Lost: 0\.\n$`)
	if err != nil || !told.Match(out) {
		t.Errorf("%v:\n%s", err, out)
	}
	expectEmpty(t, dir)
}

func TestDemoOfShards(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cmd := fleettest.Command("picket", "demo", "--shards", "3", "--once")
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "TMPDIR="+dir)
	out, err := cmd.CombinedOutput()
	told := regexp.MustCompile(`(?s)Shard 3: .* of shard 1, node-1., is killed.* is promoted.*the others took [1-9]\d* writes.*writes: \d{4,}\. Lost: 0\.\n$`)
	if err != nil || !told.Match(out) {
		t.Errorf("%v:\n%s", err, out)
	}
	expectEmpty(t, dir)
}

func TestDemoKeepsRunningUntilInterrupted(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	cmd := fleettest.Command("picket", "demo", "--random-ports")
	cmd.Dir, cmd.Env, cmd.Stderr = dir, append(os.Environ(), "TMPDIR="+dir), t.Output()
	stdout, err := cmd.StdoutPipe()
	fleettest.Check(t, errors.Join(err, cmd.Start()))
	defer time.AfterFunc(5*time.Minute, func() { _ = cmd.Process.Kill() }).Stop()

	var text string
	for lines := bufio.NewScanner(stdout); !strings.Contains(text, "curl ") && lines.Scan(); {
		text += lines.Text() + "\n"
	}
	suggestion := regexp.MustCompile(`redis-cli -p (\d+) dbsize`).FindStringSubmatch(text)
	if suggestion == nil {
		t.Fatalf("no commands to try in:\n%s", text)
	}
	conn, err := net.Dial("tcp", "127.0.0.1:"+suggestion[1])
	fleettest.Check(t, err)
	defer conn.Close()
	if reply, err := fleettest.NewConn(conn).Do("DBSIZE"); err != nil || reply.Text == "0" {
		t.Errorf("DBSIZE: %v, %v", reply, err)
	}
	fleettest.Check(t, errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait()))
	expectEmpty(t, dir)
}
