package daemon

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
)

func configOf(t *testing.T, lines ...string) Config {
	t.Helper()
	c, _, err := Table.Load(conffile.Source{Lines: lines, Args: []string{"--dir", t.TempDir()}})
	fleettest.Check(t, err)
	return c
}

func TestLogLevelsAndRotation(t *testing.T) {
	c := configOf(t, "logfile a.log", "log-format json", "loglevel warning")
	log, err := OpenLog(c, nil)
	fleettest.Check(t, err)
	log.Info("hidden")
	log.Warn("first")
	log.Flush()
	fleettest.Check(t, os.Rename(c.Path("a.log"), c.Path("a.log.1")))
	log.SetLevel("verbose")
	log.Debug("second\nline")
	log.Flush()

	for file, want := range map[string]string{"a.log.1": "first", "a.log": "second\nline"} {
		var record struct{ Msg string }
		text, err := os.ReadFile(c.Path(file))
		if err := errors.Join(err, json.Unmarshal(text, &record)); err != nil || record.Msg != want {
			t.Errorf("%s holds %q (%v), want only the message %q", file, text, err, want)
		}
	}
}

func TestAStuckLogDropsLinesAndSaysSo(t *testing.T) {
	release := make(chan struct{})
	var written, lost int
	q := &logQueue{
		write:      func(b []byte) error { <-release; written += len(b); return nil },
		reportLoss: func(lines int) { lost += lines },
	}
	const lines, size = 20, maxQueuedLogBytes / 4
	for range lines {
		fmt.Fprint(q, strings.Repeat("x", size))
	}
	close(release)
	q.flush(time.Minute)
	if lost == 0 || written/size+lost != lines {
		t.Errorf("of %d lines, %d were written and %d reported lost", lines, written/size, lost)
	}
}

func TestHTTP(t *testing.T) {
	// The role's own port is on 127.0.0.1, listed twice as it is with TLS beside plain TCP.
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	fleettest.Check(t, err)
	addr, log := taken.Addr().(*net.TCPAddr), slog.New(slog.DiscardHandler)
	beside := []net.Addr{addr, addr, &net.UnixAddr{Name: "socket"}}
	var ready atomic.Bool
	mux := NewMux(NewRegistry("node"), func() error {
		if !ready.Load() {
			return errors.New("loading")
		}
		return nil
	})
	if _, err := ListenHTTP(addr.Port, beside, mux, log); err == nil || !strings.Contains(err.Error(), "http-port") {
		t.Fatalf("on a port in use: %v", err)
	}
	taken.Close()
	server, err := ListenHTTP(addr.Port, beside, mux, log)
	fleettest.Check(t, err)
	defer server.Close()

	expect := func(path string, status int, text string) {
		t.Helper()
		reply, err := http.Get("http://" + addr.String() + path)
		fleettest.Check(t, err)
		defer reply.Body.Close()
		if body, _ := io.ReadAll(reply.Body); reply.StatusCode != status || !strings.Contains(string(body), text) {
			t.Errorf("%s: %d %s, want %d with %q", path, reply.StatusCode, body, status, text)
		}
	}
	expect("/metrics", http.StatusOK, "picket_build_info{")
	expect("/healthz", http.StatusOK, "ok")
	expect("/readyz", http.StatusServiceUnavailable, "loading")
	ready.Store(true)
	expect("/readyz", http.StatusOK, "ok")
}
