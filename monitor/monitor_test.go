package monitor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/transcript"
	"github.com/picket-ha/picket/monitor"
)

var results = map[string]monitor.Result{
	"valid": monitor.Valid, "invalid": monitor.Invalid, "lost": monitor.Lost, "refused": monitor.Refused,
}

func TestTranscripts(t *testing.T) {
	transcript.Run(t, func(t *testing.T) func(transcript.Command) []string {
		var (
			start    = time.Unix(1000, 0)
			now      = start
			cfg      monitor.Config
			watch    monitor.Watch
			opinions monitor.Opinions
		)
		return func(c transcript.Command) []string {
			now = start.Add(c.Duration("at", now.Sub(start)))
			switch c.Name {
			case "config":
				cfg = monitor.Config{DownAfter: c.Duration("down-after", 0), RefusedDownAfter: c.Duration("refused", 0), MinRedial: c.Duration("min-redial", 0)}
				return []string{fmt.Sprint("period ", cfg.Period())}
			case "opinion":
				if c.Has("from") {
					opinions.Record(now, c.String("from"), c.Has("down"))
				}
				return []string{fmt.Sprint(now.Sub(start), ": ", opinions.Count(now), " say down")}
			case "reply":
				watch.Observe(now, results[c.String("result")])
			case "hurry":
				watch.Hurry()
			case "excuse":
				watch.Excuse(now, cfg, c.Duration("pause", 0))
			case "tick":
			default:
				t.Fatalf("unknown command %s", c.Name)
			}
			ready := watch.Tick(now, cfg)
			line := fmt.Sprint(now.Sub(start), ": ", map[bool]string{true: "down", false: "up"}[watch.Down()])
			if ready.Ping {
				line += ", ping"
			}
			if !ready.Wake.IsZero() {
				line += fmt.Sprint(", wake at ", ready.Wake.Sub(start))
			}
			return []string{line}
		}
	})
}
