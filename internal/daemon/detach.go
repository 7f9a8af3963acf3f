package daemon

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
)

// Go cannot fork, so daemonize starts the program again in a session of its own.
// The child finds detachedEnv set, and reports on parentFD how its start went.
const (
	detachedEnv = "PICKET_DETACHED"
	parentFD    = 3
	startedWord = "started"

	// A child that has run this long is loading data. Like Redis's, its command
	// then returns without waiting for the end.
	maxStartWait = 30 * time.Second
)

func startDetached() error {
	program, err := os.Executable()
	if err != nil {
		return fmt.Errorf("daemonize: %w", err)
	}
	r, w, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("daemonize: %w", err)
	}
	defer r.Close()
	child := &exec.Cmd{
		Path: program, Args: os.Args, Env: append(os.Environ(), detachedEnv+"=1"),
		ExtraFiles: []*os.File{w}, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	err = child.Start()
	w.Close()
	if err == nil {
		err = r.SetReadDeadline(time.Now().Add(maxStartWait))
	}
	if err != nil {
		return fmt.Errorf("daemonize: %w", err)
	}
	report, err := io.ReadAll(r)
	if string(report) == startedWord || errors.Is(err, os.ErrDeadlineExceeded) {
		return child.Process.Release()
	}
	exit := child.Wait()
	if len(report) == 0 {
		return fmt.Errorf("the server ended before it was ready (%v): see its logfile", exit)
	}
	return errors.New(string(report))
}

// parentPipe is a detached child's line to the command that started it. It is nil
// in any other process.
type parentPipe struct {
	file *os.File
	once sync.Once
}

func openParentPipe() *parentPipe {
	if os.Getenv(detachedEnv) == "" {
		return nil
	}
	// Scripts must inherit neither.
	_ = os.Unsetenv(detachedEnv)
	syscall.CloseOnExec(parentFD)
	return &parentPipe{file: os.NewFile(parentFD, "parent")}
}

// report sends the outcome of the start. Only the first one counts.
func (p *parentPipe) report(err error) {
	if p == nil {
		return
	}
	p.once.Do(func() {
		text := startedWord
		if err != nil {
			text = err.Error()
		}
		fmt.Fprint(p.file, text)
		p.file.Close()
	})
}
