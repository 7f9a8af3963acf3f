package server_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/server"
	"github.com/picket-ha/picket/internal/server/servertest"
)

func TestLosingARightClosesTheConnection(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "user gone on nopass +@all", "user listener on nopass &a &b +@all")
	admin, gone, onA, onB := servertest.Connect(t, s), servertest.Connect(t, s), servertest.Connect(t, s), servertest.Connect(t, s)
	gone.Check("AUTH gone x", "+OK")
	onA.Check("AUTH listener x\r\nSUBSCRIBE a", "+OK", "*[...")
	onB.Check("AUTH listener x\r\nSUBSCRIBE b", "+OK", "*[...")

	admin.Check("ACL DELUSER gone\r\nACL SETUSER listener resetchannels &a", ":1", "+OK")
	gone.AwaitClose()
	onB.AwaitClose()
	onA.Check("PING", `*["pong" ""]`)

	admin.Check("CLIENT KILL USER default SKIPME no\r\nPING", ":1")
	if rest := admin.AwaitClose(); rest != "" {
		t.Errorf("after killing itself, the client got %q", rest)
	}
}

func TestACLFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "users.acl")
	save := func(text string) { fleettest.Check(t, os.WriteFile(path, []byte(text), 0o600)) }
	save("\ufeff# comment\r\nuser app on >one ~* +get +pfadd\r\n")
	s := servertest.Start(t, emptyRole(), "requirepass root", "aclfile "+path)
	admin, app := servertest.Connect(t, s), servertest.Connect(t, s)
	admin.Check("PING\r\nAUTH root", "-NOAUTH...", "+OK")
	app.Check("AUTH app one", "+OK")

	save("user app on >two\nuser other on hunter2\n")
	if got := admin.Do("ACL LOAD").String(); !strings.Contains(got, "users.acl:2") || strings.Contains(got, "hunter2") {
		t.Errorf("a bad file gave %s", got)
	}
	app.Check("GET a", "$nil")

	admin.Check("ACL SETUSER app (~b +del)\r\nACL SAVE", "+OK", "+OK")
	saved := admin.Do("ACL LIST").String()
	admin.Check("ACL SETUSER extra\r\nACL LOAD\r\nACL LIST", "+OK", "+OK", saved)

	save("")
	admin.Check("ACL LOAD", "+OK")
	app.AwaitClose()
	servertest.Connect(t, s).Check("PING", "-NOAUTH...")

	if _, err := server.New(servertest.Config(t, "aclfile "+path, "user a on"), emptyRole()); err == nil {
		t.Error("users in two places are accepted")
	}
}

func TestUserDirectivesRebuildTheUsers(t *testing.T) {
	s := servertest.Start(t, emptyRole(), "user default on nopass ~* &* +@all")
	config := s.Config()
	config.RequirePass = "new"
	fleettest.Check(t, s.Reconfigure(config))
	c := servertest.Connect(t, s)
	c.Check("PING\r\nAUTH new\r\nACL SETUSER app on nopass", "-NOAUTH...", "+OK", "+OK")
	// A stale definition of the default user would undo requirepass at the next start.
	if got := fmt.Sprint(s.UserDirectives()); got != "[user app on nopass resetchannels -@all]" {
		t.Errorf("got %s", got)
	}
}

func TestOverriddenRequirePassIsReported(t *testing.T) {
	var log bytes.Buffer
	role := emptyRole()
	role.Logger = slog.New(slog.NewTextHandler(&log, nil))
	_, err := server.New(servertest.Config(t, "requirepass p", "user default on nopass +@all"), role)
	if err != nil || !strings.Contains(log.String(), "requirepass has no effect") {
		t.Errorf("error %v, log %q", err, &log)
	}
}

// disguisedListener makes loopback clients look like those of another machine.
type disguisedListener struct{ net.Listener }

type disguisedConn struct{ net.Conn }

func (l disguisedListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return disguisedConn{conn}, err
}

func (disguisedConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func TestProtectedMode(t *testing.T) {
	for directive, want := range map[string]string{
		"protected-mode yes": "-DENIED...", "protected-mode no": "+PONG", "requirepass p": "-NOAUTH...",
	} {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		fleettest.Check(t, err)
		s, err := server.New(servertest.Config(t, directive), emptyRole())
		fleettest.Check(t, err)
		fleettest.Check(t, s.Listen(disguisedListener{l}))
		servertest.Serve(t, s)
		servertest.Connect(t, s).Check("PING", want)
	}
}

func TestListen(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "s")
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: socket})
	fleettest.Check(t, err)
	stale.SetUnlinkOnClose(false)
	stale.Close()
	local := servertest.Start(t, emptyRole(), "unixsocket "+socket, "unixsocketperm 600")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm() != 0o600 || local.Port() != 0 {
		t.Fatalf("socket %v, %v; port %d", info, err, local.Port())
	}
	if info := servertest.Connect(t, local).Do("CLIENT INFO").Str; !fleettest.ContainsAll(info, "addr="+socket+":0", "flags=U") {
		t.Errorf("the client is %s", info)
	}

	tcp := servertest.Start(t, emptyRole(), "bind -192.0.2.1 127.0.0.1")
	for directive, want := range map[string]string{
		fmt.Sprint("port ", tcp.Port()): "address already in use",
		"bind 127.0.0.1 192.0.2.1":      "bind address 192.0.2.1",
		"bind -192.0.2.1":               "nothing to listen on",
		"unixsocket " + socket:          "another server is listening",
	} {
		s, err := server.New(servertest.Config(t, directive), emptyRole())
		fleettest.Check(t, err)
		if err := s.Listen(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", directive, err, want)
		}
	}
}

func TestOptionsHideSecrets(t *testing.T) {
	lines := []string{"requirepass hunter2", "user app on >hunter2 ~* +get", "tls-key-file-pass hunter2"}
	config, report, err := server.Options.Load(conffile.Source{Lines: lines})
	fleettest.Check(t, err)
	var printed strings.Builder
	fleettest.Check(t, server.Options.Print(&printed, &config, report))
	_, _, err = server.Options.Load(conffile.Source{Lines: []string{"user app on hunter2"}})
	if shown := fmt.Sprint(&printed, err); err == nil || strings.Contains(shown, "hunter2") || !strings.Contains(shown, "~* +get") {
		t.Errorf("shown:\n%s", shown)
	}
}

func TestDefaultsAreThoseOfRedis(t *testing.T) {
	redis := servertest.Dial(t, "tcp", fleettest.NewLab(t).NewNode(fleettest.Redis, "redis").Start().Addr())
	config := server.DefaultConfig()
	for _, o := range server.Options {
		if o.Name == "port" || o.Name == "bind" || o.Name == "protected-mode" || o.Name == "user" { // the lab sets these
			continue
		}
		if got, want := o.Get(&config), redis.Do("CONFIG GET " + o.Name).Items[1].Str; got != want {
			t.Errorf("%s is %q, and in Redis %q", o.Name, got, want)
		}
	}
}
