package monitor_test

import (
	"fmt"
	"time"

	"github.com/picket-ha/picket/monitor"
)

// A primary answers for a second and then falls silent. The clock is ours, so this takes no time.
func Example() {
	const quorum = 2
	config := monitor.Config{DownAfter: time.Second}
	start := time.Unix(0, 0)

	var watch monitor.Watch
	now := start
	for {
		ready := watch.Tick(now, config)
		if watch.Down() {
			break
		}
		if answers := now.Sub(start) < time.Second; ready.Ping && answers {
			watch.Observe(now, monitor.Valid)
		} else {
			now = ready.Wake
		}
	}
	fmt.Println("silent since:", watch.SilentSince().Sub(start))
	fmt.Println("subjectively down at:", now.Sub(start))

	var opinions monitor.Opinions
	fmt.Println("objectively down alone:", 1+opinions.Count(now) >= quorum)
	opinions.Record(now, "another sentinel", true)
	fmt.Println("once a peer agrees:", 1+opinions.Count(now) >= quorum)
	// Output:
	// silent since: 1s
	// subjectively down at: 2s
	// objectively down alone: false
	// once a peer agrees: true
}
