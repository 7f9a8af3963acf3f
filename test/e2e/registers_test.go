package e2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// An access is a read or a write of a register. Every write has a value of its own.
type access struct {
	key, value string
	write      bool
	// givenUp marks a write that returns with the one which its client made in its place.
	givenUp bool
}

// unanswered is the return time of a write that may take effect at any later moment, or never.
const unanswered = math.MaxInt64

// registers are keys that clients read and write at random, with a record of it.
type registers struct {
	keys    []string
	start   time.Time
	stopped atomic.Bool
	running sync.WaitGroup

	mu      sync.Mutex
	history []porcupine.Operation
}

func startRegisters(t ft.T, keys []string, clients []*ft.Client) *registers {
	r := &registers{keys: keys, start: time.Now()}
	for id, client := range clients {
		r.running.Go(func() {
			defer client.Close()
			for n := 0; !r.stopped.Load(); n++ {
				if client.Connect() == nil {
					r.access(id, client, fmt.Sprint(id, "-", n))
					time.Sleep(rand.N(client.Pause / 2))
				} else {
					time.Sleep(client.Pause)
				}
			}
		})
	}
	t.Cleanup(func() { r.stop() })
	return r
}

func (r *registers) access(id int, client *ft.Client, value string) {
	a := access{key: r.keys[rand.N(len(r.keys))], value: value, write: rand.N(3) == 0}
	command := []any{"GET", a.key}
	if a.write {
		command = []any{"SET", a.key, a.value}
	}
	op := porcupine.Operation{ClientId: id, Call: int64(time.Since(r.start))}
	reply, err := client.Do(command...)
	op.Return = int64(time.Since(r.start))
	switch {
	case reply.Type == '-' && !strings.HasPrefix(reply.Text, "UNCERTAIN"), err != nil && !a.write:
		return // a refused write must have no effect, so reading its value is a violation
	case err != nil:
		op.Return = unanswered
	case !a.write:
		a.value = reply.Text
	}
	op.Input = a
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history = append(r.history, op)
}

func (r *registers) stop() []porcupine.Operation {
	r.stopped.Store(true)
	r.running.Wait()
	history := r.history
	r.history = nil
	return history
}

var registerModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.value == state, a.value
	},
}

// checkRegisters returns "" if the history is linearizable, and otherwise the place where it stops being so.
func checkRegisters(t ft.T, history []porcupine.Operation) string {
	t.Helper()
	read := map[string]bool{}
	for _, op := range history {
		if a := op.Input.(access); !a.write {
			read[a.value] = true
		}
	}
	byKey := map[string][]porcupine.Operation{}
	for _, op := range history {
		// If nobody read it, an unanswered write can always go last, and one that was given
		// up just before its replacement. Leaving them out only saves search.
		if a := op.Input.(access); (op.Return != unanswered && !a.givenUp) || read[a.value] {
			byKey[a.key] = append(byKey[a.key], op)
		}
	}
	for key, ops := range byKey {
		switch result, info := porcupine.CheckOperationsVerbose(registerModel, ops, ft.Patience); result {
		case porcupine.Illegal:
			return fmt.Sprintf("%s is not linearizable:\n%s", key, firstUnexplained(ops, info))
		case porcupine.Unknown:
			t.Fatalf("the checker ran out of time on %d operations", len(ops))
		}
	}
	return ""
}

// firstUnexplained lists the operations around the first one that the longest legal order leaves out.
func firstUnexplained(ops []porcupine.Operation, info porcupine.LinearizationInfo) string {
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) {
			longest = order
		}
	}
	first := 0
	for slices.Contains(longest, first) {
		first++
	}
	var text strings.Builder
	for i := max(0, first-8); i < min(len(ops), first+8); i++ {
		op := ops[i]
		fmt.Fprintf(&text, "client %d, %v to %v: %+v, explained: %v\n",
			op.ClientId, time.Duration(op.Call), time.Duration(op.Return), op.Input, slices.Contains(longest, i))
	}
	return text.String()
}

func TestRegisterChecker(t *testing.T) {
	write := func(value string, call, ret int64) porcupine.Operation {
		return porcupine.Operation{Input: access{value: value, write: true}, Call: call, Return: ret}
	}
	read := func(value string, call, ret int64) porcupine.Operation {
		return porcupine.Operation{Input: access{value: value}, Call: call, Return: ret}
	}
	for name, c := range map[string]struct {
		history []porcupine.Operation
		legal   bool
	}{
		"a read during a write":      {[]porcupine.Operation{write("a", 1, 4), read("", 2, 3), read("a", 5, 6)}, true},
		"a late unanswered write":    {[]porcupine.Operation{write("a", 1, unanswered), write("b", 2, 3), read("a", 4, 5)}, true},
		"a stale read":               {[]porcupine.Operation{write("a", 1, 2), write("b", 3, 4), read("a", 5, 6)}, false},
		"a write that is taken back": {[]porcupine.Operation{write("a", 1, unanswered), read("a", 2, 3), read("", 4, 5)}, false},
		"a refused write is read":    {[]porcupine.Operation{read("a", 1, 2)}, false},
	} {
		equal(t, name+" is legal", checkRegisters(t, c.history) == "", c.legal)
	}
}
