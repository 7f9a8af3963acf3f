package fleettest

import (
	"errors"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prometheus/procfs"
)

// Running reports whether the process exists, frozen or not.
func (p *Process) Running() bool {
	r := p.run.Load()
	if r == nil {
		return false
	}
	select {
	case <-r.exited:
		return false
	default:
		return true
	}
}

// Awake reports whether the process is running and not frozen.
func (p *Process) Awake() bool { return p.Running() && !p.frozen.Load() }

// PID returns the id of the process's latest run.
func (p *Process) PID() int { return p.run.Load().cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(sig syscall.Signal) {
	if r := p.run.Load(); r != nil {
		_ = r.cmd.Process.Signal(sig) // fails only if it has ended
	}
}

// Kill ends the process with SIGKILL and waits until it is gone.
func (p *Process) Kill() {
	if r := p.run.Load(); r != nil {
		p.Signal(syscall.SIGKILL)
		<-r.exited
	}
}

// Stop ends the process with SIGTERM and returns its exit status.
func (p *Process) Stop() int {
	p.lab.T.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Wait waits until the process ends and returns its exit status.
func (p *Process) Wait() int {
	p.lab.T.Helper()
	Eventually(p.lab.T, p.String()+" exits", func() error {
		if p.Running() {
			return errors.New("it is still running")
		}
		return nil
	})
	return p.run.Load().cmd.ProcessState.ExitCode()
}

// Restart kills the process and starts it again with the files it left.
func (p *Process) Restart() {
	p.lab.T.Helper()
	p.Kill()
	p.Start()
}

// Move kills the process and gives it a new host and a fresh config file. Its hostname follows it.
func (p *Process) Move() {
	p.lab.T.Helper()
	p.Kill()
	p.Host = p.lab.NewHost()
	if p.Hostname != "" {
		p.lab.DNS.Set(p.Hostname, p.Host.IP)
	} else if !p.lab.isolated() {
		p.Port = p.Host.FreePort() // the IP address may be the same
	}
	p.WriteConfig()
}

// Wipe deletes the data directory's contents.
func (p *Process) Wipe() {
	p.lab.T.Helper()
	Check(p.lab.T, errors.Join(os.RemoveAll(p.DataDir), os.Mkdir(p.DataDir, 0o750)))
}

// Freeze stops the process with SIGSTOP. Its connections stay open and silent.
func (p *Process) Freeze() {
	p.frozen.Store(true)
	p.Signal(syscall.SIGSTOP)
	// The signal takes a moment on a busy machine, in which the process could still answer.
	for end := time.Now().Add(Patience); p.hasRunningThread() && time.Now().Before(end); {
		time.Sleep(100 * time.Microsecond)
	}
}

// hasRunningThread is false where the system cannot tell.
func (p *Process) hasRunningThread() bool {
	if !p.Running() {
		return false
	}
	threads, _ := procfs.AllThreads(p.PID())
	return slices.ContainsFunc(threads, func(thread procfs.Proc) bool {
		stat, err := thread.Stat()
		return err == nil && (stat.State == "R" || stat.State == "S") // one that waits for a disk stops when that ends
	})
}

// Resume undoes Freeze.
func (p *Process) Resume() {
	p.Signal(syscall.SIGCONT)
	p.frozen.Store(false)
}
