package queues

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

const guide = "docs/guides/applications.md"

func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "4"); err != nil { // these tests mostly wait
		panic(err)
	}
	os.Exit(m.Run())
}

// A trial is a fleet, one way to reach it, and the folder in which jobs leave their trace.
type trial struct {
	*ft.Fleet
	t   *testing.T
	dir string
	// proxy is nil for applications that ask the sentinels.
	proxy *ft.PicketProxy
}

func newTrial(t *testing.T, o ft.Options) trial {
	dir := t.TempDir() // before the fleet, so that it outlasts the workers
	return trial{Fleet: ft.Start(t, o), t: t, dir: dir}
}

func (f trial) through(proxy *ft.PicketProxy) trial {
	f.proxy = proxy
	return f
}

func (f trial) route() string {
	if f.proxy != nil {
		return "proxy"
	}
	return "sentinel"
}

// A system is a job queue, or a plain client. A job adds its number, as a line,
// to the file that is named after its queue.
type system struct {
	// enqueue returns nil if the job was acknowledged.
	enqueue func(queue string, job int) error
	// startWorker is nil for a plain client, which only appends to a list.
	startWorker func(queue string) *worker
	// inHand is how many jobs a worker can have taken off its queue and not begun.
	// When the connection ends before the reply to such a pop is out, the job is gone
	// from the queue and has reached nobody: that is the system's own design.
	inHand int
}

var (
	printedProxy    = regexp.MustCompile(`127\.0\.0\.1(\D+)6380`)
	printedSentinel = regexp.MustCompile(`10\.0\.0\.(\d)(\D+)26379`)
)

// printed returns the guide's block for this route that has the mark, with the fleet's addresses in it.
func (f trial) printed(language, mark string) string {
	if f.proxy != nil {
		code := ft.Snippet(f.t, guide, language, mark, "6380")
		return printedProxy.ReplaceAllString(code, fmt.Sprint(f.proxy.Host.IP, "${1}", f.proxy.Port))
	}
	return printedSentinel.ReplaceAllStringFunc(ft.Snippet(f.t, guide, language, mark, "26379"), func(addr string) string {
		parts := printedSentinel.FindStringSubmatch(addr)
		s := f.Sentinels[parts[1][0]-'1']
		return fmt.Sprint(s.Host.IP, parts[2], s.Port)
	})
}

// timesRun counts how often each job of a queue has run.
func (f trial) timesRun(queue string) map[int]int {
	trace, _ := os.ReadFile(filepath.Join(f.dir, queue)) // there is none before the first job
	return tally(strings.Fields(string(trace)))
}

func tally(jobs []string) map[int]int {
	times := map[int]int{}
	for _, job := range jobs {
		if number, err := strconv.Atoi(job); err == nil {
			times[number]++
		}
	}
	return times
}
