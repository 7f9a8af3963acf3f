package fleettest

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// Command is [exec.Command] for a child that dies with this process.
func Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

const threadNamespace = "/proc/thread-self/ns/net"

// A namespace is a network namespace. It has no name and lives only through
// its handle, so not even a crash leaves it behind.
type namespace struct{ handle *os.File }

func newNamespace() (*namespace, error) {
	ns := new(namespace)
	return ns, visit(
		func() error { return unix.Unshare(unix.CLONE_NEWNET) },
		func() (err error) { ns.handle, err = os.Open(threadNamespace); return err },
	)
}

// do runs f in the namespace: the sockets and children that f makes stay there.
func (ns *namespace) do(f func() error) error {
	return visit(func() error { return enter(ns.handle) }, f)
}

func (ns *namespace) path() string {
	return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.handle.Fd())
}

func (ns *namespace) close() error { return ns.handle.Close() }

// visit moves this thread to another namespace, runs f, and brings it back.
// Letting the thread end instead would kill the children that it started.
func visit(leave, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := leave(); err != nil {
		return err
	}
	defer func() {
		if err := enter(home); err != nil {
			panic(fmt.Sprintf("fleettest: a thread is stranded in a network namespace: %v", err))
		}
	}()
	return f()
}

func enter(handle *os.File) error { return unix.Setns(int(handle.Fd()), unix.CLONE_NEWNET) }
