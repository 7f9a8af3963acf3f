package state

import (
	"cmp"
	"encoding/json"
	"slices"
	"sync"

	"github.com/picket-ha/picket/internal/vfs"
	"github.com/picket-ha/picket/internal/view"
)

const (
	historyFormat = "picket-sentinel-history"
	// maxRecords and maxAborted are per group. The second keeps a run of failed
	// attempts from pushing out the failovers that happened.
	maxRecords = 32
	maxAborted = 8
)

// History is the bounded record of failovers. It is safe for concurrent use.
// It has a file of its own, so that its size never slows a vote.
type History struct {
	mu     sync.Mutex
	groups map[string][]view.Failover
	dirty  bool
}

// HistoryPath is where the history goes, given the state file's path.
func HistoryPath(statePath string) string { return statePath + ".history" }

// NewHistory returns an empty history.
func NewHistory() *History { return &History{groups: make(map[string][]view.Failover)} }

// Load adds the records of the file, if there is one.
func (h *History) Load(files vfs.FS, path string) error {
	var records []view.Failover
	if _, err := read(files, path, historyFormat, &records); err != nil {
		return err
	}
	for _, r := range records {
		h.Add(r)
	}
	return nil
}

// Save writes the file, if anything has changed.
func (h *History) Save(files vfs.FS, path string) error {
	h.mu.Lock()
	dirty := h.dirty
	h.dirty = false
	h.mu.Unlock()
	if !dirty {
		return nil
	}
	content, err := json.Marshal(h.All())
	if err == nil {
		err = write(files, path, historyFormat, historyVersion, content)
	}
	if err != nil {
		h.mu.Lock()
		h.dirty = true
		h.mu.Unlock()
	}
	return err
}

// Add stores r, in place of an earlier account of the same attempt. It reports
// whether that changed anything, and whether the attempt was unknown before.
func (h *History) Add(r view.Failover) (changed, first bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	order := func(a, b view.Failover) int {
		return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Leader, b.Leader))
	}
	records := h.groups[r.Group]
	i, known := slices.BinarySearchFunc(records, r, order)
	if known && (records[i].Outcome != view.OutcomePromoted || r.Outcome == view.OutcomePromoted) {
		return false, false
	}
	records = slices.Clone(records) // snapshots share the old slice
	if known {
		records[i] = r
	} else {
		records = trim(slices.Insert(records, i, r))
	}
	if _, kept := slices.BinarySearchFunc(records, r, order); !kept {
		return false, false
	}
	h.groups[r.Group], h.dirty = records, true
	return true, !known
}

func trim(records []view.Failover) []view.Failover {
	aborted := 0
	for i, r := range slices.Backward(records) {
		if r.Outcome != view.OutcomeAborted {
			continue
		}
		if aborted++; aborted > maxAborted {
			return slices.Delete(records, i, i+1)
		}
	}
	return records[max(len(records)-maxRecords, 0):]
}

// Of returns a group's records, oldest first. The caller must not change them.
func (h *History) Of(group string) []view.Failover {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.groups[group]
}

// All returns every record, oldest first.
func (h *History) All() []view.Failover {
	h.mu.Lock()
	all := []view.Failover{}
	for _, records := range h.groups {
		all = append(all, records...)
	}
	h.mu.Unlock()
	slices.SortFunc(all, func(a, b view.Failover) int { return a.Started.Compare(b.Started) })
	return all
}

// Keep drops the records of every group that wanted does not report.
func (h *History) Keep(wanted func(group string) bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for name := range h.groups {
		if !wanted(name) {
			delete(h.groups, name)
			h.dirty = true
		}
	}
}
