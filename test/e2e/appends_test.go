package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// An appendFate is what a client was told of an append. Each promises more than the one before.
type appendFate int

const (
	appendRefused      appendFate = iota // it must not have run
	appendUnanswered                     // it may have run, once
	appendAcknowledged                   // it ran on a primary
	appendConfirmed                      // and WAIT confirmed it on every replica
)

// An appendRecord is one attempt to push a value of its own to one list, or atomically to two.
type appendRecord struct {
	value          string
	lists          []string
	fate           appendFate
	sent, answered time.Duration
	// length is that of the first list after the push, if it was acknowledged.
	length int
}

// appenders push to two lists by plain commands, transactions and scripts, with a record of it.
type appenders struct {
	t     ft.T
	lists []string
	// replicas is how many must confirm an append. With none, the clients do not WAIT.
	replicas atomic.Int64
	start    time.Time
	stopped  atomic.Bool
	running  sync.WaitGroup

	mu      sync.Mutex
	records []appendRecord
	acks    int
	lastErr error
}

func startAppenders(t ft.T, prefix string, replicas int, clients []*ft.Client) *appenders {
	a := &appenders{t: t, lists: ft.Keys(prefix, 2), start: time.Now()}
	a.replicas.Store(int64(replicas))
	for id, client := range clients {
		a.running.Go(func() {
			defer client.Close()
			for n := 0; !a.stopped.Load(); n++ {
				// Every other client does without WAIT, and so goes on at full speed while a replica is away.
				a.attempt(client, fmt.Sprint(id, "-", n), id%2 == 0)
				time.Sleep(client.Pause)
			}
		})
	}
	t.Cleanup(func() { a.stop() })
	return a
}

func (a *appenders) attempt(client *ft.Client, value string, waits bool) {
	if client.Connect() != nil {
		return
	}
	r := appendRecord{value: value, lists: a.lists, sent: time.Since(a.start)}
	var (
		reply ft.Reply
		err   error
	)
	switch style := rand.N(4); style {
	case 0, 1:
		r.lists = a.lists[style : style+1]
		reply, err = client.Do("RPUSH", r.lists[0], value)
	case 2:
		reply, err = client.Do("EVAL", pushToBoth, 2, a.lists[0], a.lists[1], value)
	default:
		reply, err = pushInTransaction(client, a.lists, value)
	}
	r.answered = time.Since(a.start)
	switch {
	case reply.Type == ':':
		r.fate, r.length = appendAcknowledged, reply.Int()
	case reply.Type == '-' && !strings.HasPrefix(reply.Text, "UNCERTAIN"):
		r.fate = appendRefused
	default:
		r.fate = appendUnanswered
	}
	if replicas := int(a.replicas.Load()); r.fate == appendAcknowledged && waits && replicas > 0 {
		if copies, _ := client.Do("WAIT", replicas, 200); copies.Int() >= replicas {
			r.fate = appendConfirmed
		}
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	a.records = append(a.records, r)
	if r.fate >= appendAcknowledged {
		a.acks++
	} else {
		a.lastErr = err
	}
}

const pushToBoth = `redis.call('RPUSH', KEYS[2], ARGV[1]) return redis.call('RPUSH', KEYS[1], ARGV[1])`

// pushInTransaction returns the reply to the first push, or to the command that failed.
// The client hangs up after an error, which discards the transaction.
func pushInTransaction(client *ft.Client, lists []string, value string) (reply ft.Reply, err error) {
	for _, command := range [][]any{{"MULTI"}, {"RPUSH", lists[0], value}, {"RPUSH", lists[1], value}, {"EXEC"}} {
		if reply, err = client.Do(command...); err != nil {
			return reply, err
		}
	}
	if len(reply.Items) == 0 {
		return reply, fmt.Errorf("EXEC answered %v", reply)
	}
	return reply.Items[0], nil
}

// awaitProgress waits until more appends have been acknowledged than can have been under way.
func (a *appenders) awaitProgress() {
	a.t.Helper()
	a.mu.Lock()
	target := a.acks + 30
	a.mu.Unlock()
	ft.Eventually(a.t, "appends are acknowledged", func() error {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.acks < target {
			return fmt.Errorf("%d to go; the last error: %w", target-a.acks, a.lastErr)
		}
		return nil
	})
}

func (a *appenders) stop() []appendRecord {
	a.stopped.Store(true)
	a.running.Wait()
	return a.records
}

// readLists returns the lists as the node holds them, from one moment.
func readLists(t ft.T, node *ft.Process, names []string) map[string][]string {
	t.Helper()
	const rangeOfBoth = `return {redis.call('LRANGE', KEYS[1], 0, -1), redis.call('LRANGE', KEYS[2], 0, -1)}`
	var reply ft.Reply
	ft.Eventually(t, node.String()+" serves reads", func() (err error) {
		reply, err = node.Do("EVAL_RO", rangeOfBoth, 2, names[0], names[1])
		return err
	})
	return map[string][]string{names[0]: reply.Items[0].Strings(), names[1]: reply.Items[1].Strings()}
}

// appendAnomalies holds, for each thing that went wrong, the values that it happened to.
type appendAnomalies map[string][]string

func (found appendAnomalies) String() string {
	var parts []string
	for kind, values := range found {
		parts = append(parts, fmt.Sprintf("%d %s, such as %v", len(values), kind, values[:min(len(values), 5)]))
	}
	slices.Sort(parts)
	return strings.Join(parts, "; ")
}

// checkAppends compares the lists with what the clients were told. An append
// whose fate is owed or better must be there. The other rules hold in every mode.
func checkAppends(records []appendRecord, lists map[string][]string, owed appendFate) appendAnomalies {
	found := appendAnomalies{}
	note := func(kind, value string) { found[kind] = append(found[kind], value) }
	byValue := map[string]appendRecord{}
	for _, r := range records {
		byValue[r.value] = r
	}

	copies := map[string]int{}
	for name, list := range lists {
		seen := map[string]bool{}
		var lastSent time.Duration
		for i, value := range list {
			r := byValue[value]
			acknowledged := r.fate >= appendAcknowledged
			switch {
			case !slices.Contains(r.lists, name):
				note("never sent", value)
				continue
			case seen[value]:
				note("duplicated", value)
				continue
			case acknowledged && r.answered < lastSent:
				note("reordered", value)
			case acknowledged && name == r.lists[0] && r.length != i+1:
				note("not where the reply said", value)
			}
			seen[value], lastSent = true, max(lastSent, r.sent)
			copies[value]++
		}
	}
	for _, r := range records {
		switch n := copies[r.value]; {
		case n > 0 && r.fate == appendRefused:
			note("refused but run", r.value)
		case n > 0 && n < len(r.lists):
			note("half run", r.value)
		case n == 0 && r.fate >= owed:
			note("lost", r.value)
		}
	}
	return found
}

func TestAppendChecker(t *testing.T) {
	records := []appendRecord{
		{value: "a", lists: []string{"x", "y"}, fate: appendConfirmed, sent: 1, answered: 2, length: 1},
		{value: "b", lists: []string{"x"}, fate: appendAcknowledged, sent: 3, answered: 4, length: 2},
		{value: "maybe", lists: []string{"x", "y"}, fate: appendUnanswered, sent: 5, answered: 6},
		{value: "no", lists: []string{"y"}, fate: appendRefused, sent: 7, answered: 8},
	}
	for _, c := range []struct {
		x, y string
		owed appendFate
		want string
	}{
		{"a b", "a", appendAcknowledged, ""},
		{"a b maybe", "a maybe", appendAcknowledged, ""},
		{"a", "a", appendConfirmed, ""},
		{"a", "a", appendAcknowledged, "1 lost, such as [b]"},
		{"", "", appendConfirmed, "1 lost, such as [a]"},
		{"a b b", "a", appendAcknowledged, "1 duplicated, such as [b]"},
		{"a b maybe", "maybe a", appendAcknowledged, "1 reordered, such as [a]"},
		{"b", "", appendConfirmed, "1 lost, such as [a]; 1 not where the reply said, such as [b]"},
		{"a b", "a no", appendAcknowledged, "1 refused but run, such as [no]"},
		{"a b maybe", "a", appendAcknowledged, "1 half run, such as [maybe]"},
		{"a b", "a b", appendAcknowledged, "1 never sent, such as [b]"},
	} {
		lists := map[string][]string{"x": strings.Fields(c.x), "y": strings.Fields(c.y)}
		equal(t, fmt.Sprint("anomalies in ", lists), checkAppends(records, lists, c.owed).String(), c.want)
	}
}
