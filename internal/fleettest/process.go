package fleettest

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Kind says whose program a process runs.
type Kind string

// The kinds of node and of sentinel.
const (
	Picket Kind = "picket"
	Redis  Kind = "redis"
)

// Kinds lists both kinds, for tests that run on each.
var Kinds = []Kind{Redis, Picket}

// A Process is a node, a sentinel or another program in a lab. It keeps its
// files, its log and its events across restarts.
type Process struct {
	Name string
	Kind Kind
	Host *Host
	Port int
	// HTTPPort is 0 until [Process.ServeMetrics].
	HTTPPort int
	// Hostname, if set, is how the others know the process.
	Hostname string
	// Dir holds the config file and the log, and DataDir inside it is the working directory.
	Dir, DataDir string
	// ConfigFile is written on the first start, unless it exists.
	ConfigFile string
	// Config is what the config file holds besides the address.
	Config []string
	// ReadOnlyConfig keeps the process from writing its config file.
	ReadOnlyConfig bool
	// Program, if set, is the picket that the process runs from its next start on.
	Program string
	// Args follow the config file on the command line.
	Args []string
	// Env is added to its environment.
	Env []string
	// Login holds the arguments of AUTH for the test's own connections.
	Login []any

	lab    *Lab
	role   role
	run    atomic.Pointer[run]
	frozen atomic.Bool

	mu     sync.Mutex
	events Events
	since  time.Time
}

type role string

const (
	roleNode     role = "node"
	roleSentinel role = "sentinel"
	roleProgram  role = "program"
)

// A run is one life of a process.
type run struct {
	cmd    *exec.Cmd
	exited chan struct{}
}

// NewNode prepares a data node without persistence on a new host.
func (l *Lab) NewNode(kind Kind, name string, config ...string) *Process {
	l.T.Helper()
	p := l.newServer(kind, roleNode, name)
	p.Configure(`save ""`, "repl-diskless-sync-delay 0")
	return p.Configure(config...)
}

// NewSentinel prepares a sentinel on a new host.
func (l *Lab) NewSentinel(kind Kind, name string, config ...string) *Process {
	l.T.Helper()
	p := l.newServer(kind, roleSentinel, name)
	if l.DNS != nil {
		p.Configure("sentinel resolve-hostnames yes", "sentinel announce-hostnames yes")
	}
	return p.Configure(config...)
}

// StartProgram runs any other program, on the observer's host.
func (l *Lab) StartProgram(name string, argv ...string) *Process {
	l.T.Helper()
	p := l.newProcess(roleProgram, name, l.Observer)
	p.Args = argv
	return p.Launch()
}

func (l *Lab) newServer(kind Kind, role role, name string) *Process {
	l.T.Helper()
	p := l.newProcess(role, name, l.NewHost())
	p.Kind, p.Port = cmp.Or(kind, Picket), p.Host.FreePort()
	p.ConfigFile = filepath.Join(p.Dir, string(role)+".conf")
	p.Configure("dir "+strconv.Quote(p.DataDir), "protected-mode no")
	if l.DNS != nil {
		p.Hostname = strings.ToLower(name) + ".picket.test"
		l.DNS.Set(p.Hostname, p.Host.IP)
	}
	if l.CA != nil {
		p.Configure(l.CA.Issue(p, false)...)
	}
	return p
}

func (l *Lab) newProcess(role role, name string, host *Host) *Process {
	l.T.Helper()
	if testing.Testing() && testing.Short() {
		l.T.Skipf("starts real processes, which -short leaves out")
	}
	dir, err := os.MkdirTemp(l.Dir, name+"-")
	Check(l.T, err)
	p := &Process{Name: name, Host: host, Dir: dir, DataDir: filepath.Join(dir, "data"), lab: l, role: role}
	Check(l.T, os.Mkdir(p.DataDir, 0o750))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.processes = append(l.processes, p)
	return p
}

func (p *Process) String() string {
	return strings.TrimSpace(fmt.Sprintf("%s %s %s", p.Kind, p.role, p.Name))
}

// Announced returns the hostname or IP address by which the others know the process.
func (p *Process) Announced() string { return cmp.Or(p.Hostname, p.Host.IP) }

// Addr returns the address as "host:port".
func (p *Process) Addr() string { return net.JoinHostPort(p.Announced(), strconv.Itoa(p.Port)) }

// HostPort returns the address as config files and events spell it: "host port".
func (p *Process) HostPort() string { return fmt.Sprint(p.Announced(), " ", p.Port) }

// Configure adds lines to Config.
func (p *Process) Configure(lines ...string) *Process {
	p.Config = append(p.Config, lines...)
	return p
}

// WriteConfig writes the config file afresh, which undoes the process's own rewrites.
func (p *Process) WriteConfig() {
	p.lab.T.Helper()
	text := strings.Join(append(p.addressConfig(), p.Config...), "\n") + "\n"
	Check(p.lab.T, os.WriteFile(p.ConfigFile, []byte(text), 0o600))
}

func (p *Process) addressConfig() []string {
	lines := []string{"bind " + p.Host.IP, fmt.Sprint("port ", p.Port)}
	if p.lab.CA != nil {
		lines = []string{"bind " + p.Host.IP, "port 0", fmt.Sprint("tls-port ", p.Port)}
	}
	switch {
	case p.lab.isolated() && p.Hostname == "":
		return lines // as on a real host, its connections show its address
	case p.role == roleSentinel:
		return append(lines, "sentinel announce-ip "+p.Announced())
	default:
		return append(lines, "replica-announce-ip "+p.Announced())
	}
}

// Start starts the process and waits until it answers. From then on a
// sentinel's events are recorded.
func (p *Process) Start() *Process {
	t := p.lab.T
	t.Helper()
	p.Launch()
	Eventually(t, p.String()+" answers", func() error {
		if !p.Running() {
			t.Fatalf("%s exited on start with status %d", p, p.Wait())
		}
		if p.role == roleSentinel {
			return p.recordEvents()
		}
		_, err := p.Do("PING")
		if _, answered := errors.AsType[ServerError](err); answered {
			return nil
		}
		return err
	})
	return p
}

// Launch starts the process and does not wait for it.
func (p *Process) Launch() *Process {
	t := p.lab.T
	t.Helper()
	if p.Running() {
		t.Fatalf("%s is already running", p)
	}
	if _, err := os.Stat(p.ConfigFile); err != nil && p.role != roleProgram {
		p.WriteConfig()
	}
	log, err := os.OpenFile(p.logFile(), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	Check(t, err)
	defer log.Close()

	argv := p.commandLine()
	if p.lab.DNS != nil {
		argv = withMount(t, p.lab.DNS.resolvConf, "/etc/resolv.conf", argv)
	}
	if p.ReadOnlyConfig {
		Check(t, os.Chmod(p.ConfigFile, 0o400))
		if os.Geteuid() == 0 { // root ignores a file's mode
			argv = withMount(t, p.ConfigFile, p.ConfigFile, argv)
		}
	}
	r := &run{cmd: Command(argv[0], argv[1:]...), exited: make(chan struct{})}
	r.cmd.Dir, r.cmd.Stdout, r.cmd.Stderr = p.Dir, log, log
	r.cmd.Env = append(append(os.Environ(), "GORACE=atexit_sleep_ms=0"), p.Env...)
	Check(t, p.Host.do(r.cmd.Start))
	p.frozen.Store(false)
	p.run.Store(r)
	go func() {
		_ = r.cmd.Wait() // the status stays in ProcessState
		close(r.exited)
	}()
	return p
}

// withMount runs a command line in a private mount namespace, where the file appears read-only at the path.
func withMount(t T, file, path string, argv []string) []string {
	t.Helper()
	NeedNamespaces(t)
	const script = `mount --bind -o ro "$0" "$1" && shift && exec "$@"`
	return append([]string{Need(t, "unshare"), "--mount", "--propagation", "private", "sh", "-c", script, file, path}, argv...)
}

func (p *Process) commandLine() []string {
	t := p.lab.T
	t.Helper()
	switch {
	case p.isProxy():
		return append([]string{p.picket()}, p.Args...)
	case p.role == roleProgram:
		return p.Args
	case p.Kind == Picket:
		return append([]string{p.picket(), string(p.role), p.ConfigFile}, p.Args...)
	case p.role == roleSentinel:
		return append([]string{Need(t, "redis-sentinel"), p.ConfigFile}, p.Args...)
	default:
		return append([]string{Need(t, "redis-server"), p.ConfigFile}, p.Args...)
	}
}

func (p *Process) picket() string {
	if program := cmp.Or(p.Program, p.lab.Program); program != "" {
		return program
	}
	return Binary(p.lab.T)
}

// Log returns all that the process has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logFile()) // there is none before the first start
	return string(text)
}

func (p *Process) logFile() string { return filepath.Join(p.Dir, "log") }
