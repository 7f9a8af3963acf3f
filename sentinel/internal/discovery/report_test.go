package discovery

import (
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/picket-ha/picket/internal/slots"
	"github.com/picket-ha/picket/internal/view"
)

func goodReport() string {
	source := a
	source.Moves = []slots.Move{{Slot: 5, Shard: id("b")}}
	text, _ := json.Marshal(slots.Report{
		Self: "a1", Shards: []slots.Shard{source, b},
		Conflicts: []slots.Conflict{{Slots: []slots.Range{{First: 9, Last: 9}}, Winner: id("a"), Loser: id("b")}},
	})
	return string(text)
}

func TestMalformedReportsAreRefused(t *testing.T) {
	for edit, want := range map[[2]string]string{
		{`{"self"`, `["self"`}:                       "not a report",
		{`"self":"a1"`, `"self":"z"`}:                "not in any",
		{`"id":"` + id("b"), `"id":"` + id("a")}:     "twice",
		{`"id":"bb`, `"id":"b `}:                     "40 hex digits",
		{`"last":11999`, `"last":16384`}:             "malformed slot",
		{`"slot":5`, `"slot":-1`}:                    "malformed slot or migration",
		{`"winner":"` + id("a"), `"winner":"nobody`}: "malformed conflict",
	} {
		if _, err := ParseReport(addr("a1"), strings.Replace(goodReport(), edit[0], edit[1], 1)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", edit[1], err, want)
		}
	}
}

func TestANodeThatLacksItsOwnAddressHasTheOneAsked(t *testing.T) {
	r, err := ParseReport("10.0.0.1:7000", strings.Replace(goodReport(), `"host":"a1"`, `"host":""`, 1))
	if err != nil || members(r.Shards[0])[0] != "10.0.0.1:7000" {
		t.Errorf("got %+v, %v", r, err)
	}
}

// anyReportIsSafe requires that what parses can be judged, and accounts for every slot.
func anyReportIsSafe(t *testing.T, text string) {
	report, err := ParseReport(addr("a1"), text)
	if err != nil {
		return
	}
	tracker, now := NewTracker("shop", addr("a1")), time.Unix(1e9, 0)
	cluster := tracker.Judge(now, tracker.Plan(now, nil), []Answer{{Node: addr("a1"), Report: report}}).Cluster
	coverage := cluster.Coverage(func(string) *view.Group { return nil })
	if !cluster.ReadAt.IsZero() && coverage.Down+coverage.Unassigned < slots.Count {
		t.Errorf("%+v from %s", coverage, text)
	}
}

func TestDamagedReportsAreSafe(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		text := []byte(goodReport())
		text[random.IntN(len(text))] = `0179-af" `[random.IntN(9)]
		anyReportIsSafe(t, string(text))
	}
}

func FuzzParseReport(f *testing.F) {
	f.Add(goodReport())
	f.Fuzz(anyReportIsSafe)
}
