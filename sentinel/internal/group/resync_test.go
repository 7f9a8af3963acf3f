package group

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/monitor"
	"github.com/picket-ha/picket/sentinel/internal/wire"
)

// syncRun is a lone sentinel with a primary, and a replica whose link comes and goes.
type syncRun struct {
	group        *Group
	clock        time.Time
	syncs, boots int
	linked       bool
	reported     bool
}

func (r *syncRun) info(addr string) *wire.Info {
	text := fmt.Sprintf("run_id:a\nsync_full:%d\n%s", r.syncs, leadsSecond)
	if addr == second {
		text = fmt.Sprintf("run_id:b%d\n%s", r.boots, followsFirst)
	}
	if !r.linked {
		text = strings.Replace(text, "master_link_status:up", "master_link_status:down", 1)
	}
	info, _ := wire.ParseInfo("master_replid:L\n" + text)
	return info
}

func (r *syncRun) pass(d time.Duration, linked bool) {
	r.linked = linked
	for end := r.clock.Add(d); r.clock.Before(end); r.clock = r.clock.Add(10 * time.Millisecond) {
		for inputs := []wire.Input{Tick{}}; len(inputs) > 0; inputs = inputs[1:] {
			ready := r.group.Step(r.clock, inputs[0])
			for _, e := range ready.Events {
				r.reported = r.reported || (e.Name == "+problem" && strings.Contains(fmt.Sprint(e), "resync-loop"))
			}
			for _, p := range ready.Probes {
				inputs = append(inputs, wire.ProbeResult{Probe: p, Result: monitor.Valid, Pong: true, Info: r.info(p.Node)})
			}
		}
	}
}

func TestWhichSyncsAreALoop(t *testing.T) {
	for name, test := range map[string]struct {
		link     time.Duration
		restarts bool
		want     bool
	}{
		"those that give no link":      {0, false, true},
		"those whose link soon breaks": {5 * time.Second, false, true},
		"not those whose link lasts":   {2 * lastingLink, false, false},
		"not those after restarts":     {5 * time.Second, true, false},
	} {
		r := &syncRun{clock: time.Unix(1e9, 0)}
		r.group = New(r.clock, Options{
			Name: "g", Self: "self", World: emptyWorld{},
			Settings: Settings{Quorum: 1, DownAfter: time.Second, FailoverTimeout: time.Minute, ParallelSyncs: 1},
			Durable:  Durable{Config: wire.Config{Primary: first}, Replicas: []string{second}},
		})
		r.pass(3*time.Second, true)
		for try := 1; try <= loopingSyncs; try++ {
			if test.restarts {
				r.boots++
			}
			r.pass(2*time.Second, false)
			r.syncs++
			r.pass(5*time.Second, false)
			if want := test.want && try == loopingSyncs; r.reported != want {
				t.Errorf("%s: reported is %v during sync %d", name, r.reported, try)
			}
			r.pass(test.link, true)
		}
	}
}
