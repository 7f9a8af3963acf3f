package script

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"runtime/metrics"
	"sync/atomic"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/picket-ha/picket/internal/resp"
)

const (
	pollInterval = 2 * time.Millisecond
	// maxUnmeasuredBytes is how much the libraries allocate between two looks at the heap.
	maxUnmeasuredBytes = 1 << 20
)

// A watchdog interrupts a script every few milliseconds, to poll the host and
// to measure memory. The interpreter does not count what it allocates, so the
// measure is the growth of the Go heap from its lowest point during the script.
type watchdog struct {
	timer *time.Timer
	armed bool
	due   atomic.Bool

	polls                     int
	maxBytes, unmeasuredBytes int64
	lowestBytes               int64
	collected                 bool
	fatal                     error // why the script must end
}

// A stepHook is a context only because the interpreter asks for the Done channel
// of its context before each instruction, and offers no other hook.
type stepHook struct{ vm *VM }

var _ context.Context = stepHook{}

func (h stepHook) Done() <-chan struct{} {
	h.vm.step()
	return nil
}

func (stepHook) Deadline() (deadline time.Time, ok bool) { return deadline, false }
func (stepHook) Err() error                              { return nil }
func (stepHook) Value(any) any                           { return nil }

func (w *watchdog) startWatch(maxBytes int64) {
	w.polls, w.maxBytes, w.unmeasuredBytes, w.fatal = 0, maxBytes, 0, nil
	w.lowestBytes, w.collected = math.MaxInt64, false
	w.rearm()
}

// rearm leaves a timer that is running alone, so that short scripts share one.
func (w *watchdog) rearm() {
	if w.due.Load() {
		w.due.Store(false)
		w.armed = false
	}
	switch {
	case w.timer == nil:
		w.timer = time.AfterFunc(pollInterval, func() { w.due.Store(true) })
	case !w.armed:
		w.timer.Reset(pollInterval)
	}
	w.armed = true
}

// step is called by whatever may loop. It panics if the script must end.
func (vm *VM) step() {
	if vm.due.Load() {
		vm.inspect(0)
	}
}

// reserve is step for what is about to allocate.
func (vm *VM) reserve(bytes int) {
	if vm.unmeasuredBytes += int64(bytes); vm.unmeasuredBytes > maxUnmeasuredBytes || vm.due.Load() {
		vm.inspect(int64(bytes))
	}
}

func (vm *VM) inspect(wantedBytes int64) {
	if vm.fatal == nil {
		vm.fatal = vm.poll(wantedBytes)
	}
	if vm.fatal != nil {
		vm.due.Store(true) // so that every later step fails too
		panic(&lua.ApiError{Object: lua.LString(vm.fatal.Error())})
	}
	vm.rearm()
}

func (vm *VM) poll(wantedBytes int64) error {
	grownBytes, err := vm.host.Poll()
	if err != nil {
		return err
	}
	if vm.polls++; !vm.fits(vm.maxBytes - max(grownBytes, 0) - wantedBytes) {
		return resp.ReplyError(fmt.Sprintf("ERR Script stopped: it needs more than %d bytes of memory (script-max-memory)", vm.maxBytes))
	}
	return nil
}

// fits reports whether the heap, garbage aside, has grown by no more than roomBytes.
func (w *watchdog) fits(roomBytes int64) bool {
	growth := w.heapGrowth()
	// Garbage from before the script would add to its allowance, so it is
	// collected as soon as the script has shown some appetite.
	if roomBytes >= 0 && (growth > roomBytes || growth > w.maxBytes/8 && !w.collected) {
		runtime.GC()
		growth, w.collected = w.heapGrowth(), true
	}
	return growth <= roomBytes
}

func (w *watchdog) heapGrowth() int64 {
	bytes := heapBytes()
	w.lowestBytes, w.unmeasuredBytes = min(w.lowestBytes, bytes), 0
	return bytes - w.lowestBytes
}

func heapBytes() int64 {
	sample := [...]metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}
