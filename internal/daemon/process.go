package daemon

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"strconv"
	"sync"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

type readyKey struct{}

// Ready tells whoever started the role that it accepts connections. Call it with
// the context given to the role's Run. It does nothing in a program that embeds the role.
func Ready(ctx context.Context) {
	if ready, ok := ctx.Value(readyKey{}).(func()); ok {
		ready()
	}
}

// WithReady returns a context on which the first call of Ready calls ready.
func WithReady(ctx context.Context, ready func()) context.Context {
	return context.WithValue(ctx, readyKey{}, sync.OnceFunc(ready))
}

// Run makes serve the work of this process, in the way that c asks for. The context
// of serve ends at SIGTERM or SIGINT. With daemonize, serve runs in a new process,
// and Run returns once that has called Ready or failed.
func Run(ctx context.Context, c Config, serve func(context.Context) error) (err error) {
	underSystemd := c.Supervised == "systemd" || c.Supervised == "auto" && os.Getenv("NOTIFY_SOCKET") != ""
	parent := openParentPipe()
	if c.Daemonize && !underSystemd && parent == nil {
		return startDetached()
	}
	defer func() { parent.report(err) }()

	log, err := OpenLog(c, nil)
	if err != nil {
		return errors.Join(c.CheckDir(), err)
	}
	defer log.Flush()
	p := &process{config: c, log: log, underSystemd: underSystemd}
	if parent != nil {
		p.logCrashes()
	}
	if c.Supervised == "upstart" {
		log.Warn("supervised upstart has no effect")
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	defer p.handleSignals(stop)()
	defer p.removePidfile()
	err = serve(WithReady(ctx, func() {
		p.writePidfile()
		p.notify("STATUS=Ready to accept connections\n" + systemd.SdNotifyReady)
		parent.report(nil)
	}))
	if err != nil && c.Logfile != "" {
		log.Error("stopped", "error", err)
	}
	return err
}

type process struct {
	config       Config
	log          *Log
	underSystemd bool
}

// handleSignals calls stop at the first SIGTERM or SIGINT. A second Ctrl-C ends the
// process at once. As in Redis, neither a hangup nor a closed stdout ends it.
func (p *process) handleSignals(stop func()) (undo func()) {
	// Scripts would inherit signal.Ignore. These get a channel of their own, since every
	// write to a closed socket raises SIGPIPE, and a burst could crowd out a SIGTERM.
	unread := make(chan os.Signal, 1)
	signal.Notify(unread, syscall.SIGHUP, syscall.SIGPIPE)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT)
	go func() {
		stopping := false
		for s := range signals {
			switch {
			case !stopping:
				stopping = true
				p.log.Info("shutting down", "signal", s.String())
				p.notify(systemd.SdNotifyStopping)
				stop()
			case s == syscall.SIGINT:
				p.log.Warn("interrupted again: exiting without a clean shutdown")
				p.removePidfile()
				p.log.Flush()
				os.Exit(1)
			}
		}
	}()
	return func() {
		signal.Stop(unread)
		signal.Stop(signals)
		close(signals)
	}
}

func (p *process) notify(state string) {
	if !p.underSystemd {
		return
	}
	if sent, err := systemd.SdNotify(false, state); err != nil {
		p.log.Warn("cannot notify systemd", "error", err)
	} else if !sent {
		p.log.Warn("supervised systemd is set, but NOTIFY_SOCKET is not: give the unit Type=notify")
	}
}

func pidfileText() string { return strconv.Itoa(os.Getpid()) + "\n" }

// writePidfile runs only once the port is bound, so that a second copy of the server
// that fails to start leaves the first one's file alone. As in Redis, a failure is
// not fatal.
func (p *process) writePidfile() {
	if path := p.config.Path(p.config.Pidfile); path != "" {
		if err := os.WriteFile(path, []byte(pidfileText()), 0o644); err != nil {
			p.log.Warn("cannot write the pidfile", "error", err)
		}
	}
}

func (p *process) removePidfile() {
	path := p.config.Path(p.config.Pidfile)
	if text, err := os.ReadFile(path); err == nil && string(text) == pidfileText() {
		if err := os.Remove(path); err != nil {
			p.log.Warn("cannot remove the pidfile", "error", err)
		}
	}
}

// logCrashes sends a panic's trace to the logfile, since a daemon has no stderr.
func (p *process) logCrashes() {
	if p.config.Logfile == "" {
		return
	}
	f, err := openAppend(p.config.Path(p.config.Logfile))
	if err == nil {
		defer f.Close()
		err = debug.SetCrashOutput(f, debug.CrashOptions{})
	}
	if err != nil {
		p.log.Warn("a crash would not be logged", "error", err)
	}
}
