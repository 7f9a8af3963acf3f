package doctor

import (
	"fmt"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/human"
)

// A node's master_link_error has these words when it refuses a full sync, and
// the longer form when that is for want of a set-aside file.
const (
	refusesSync    = "takes no full sync"
	cannotSetAside = refusesSync + " until that is set aside"
)

// checkCopies finds the nodes that keep data which the primary may lack.
func (e *exam) checkCopies() {
	for _, n := range e.best.Nodes() {
		addr, info := n.Addr(), e.group.Info(n)
		if why := info["master_link_error"]; strings.Contains(why, refusesSync) && !n.Down() {
			e.add(Finding{
				Code: CodeSyncRefused, Severity: Warning, Subject: addr,
				Cause: fmt.Sprintf("%s, at offset %d, refuses to copy %s: %s", addr, n.Offset, n.Upstream(), why),
				Fix:   e.refusedSyncAdvice(why),
			})
		}
		if file := info["rdb_set_aside_file"]; file != "" {
			e.add(Finding{
				Code: CodeDataSetAside, Severity: Note, Subject: addr, Since: time.Unix(info.Int("rdb_set_aside_time"), 0),
				Cause: fmt.Sprintf("%s held writes that the primary may lack, and kept its data in %s (%s) before a full sync",
					addr, file, human.Bytes(info.Int("rdb_set_aside_bytes"))),
				Fix: "Copy the file away, since the next one replaces it. Load the copy into a node outside the group, " +
					"and take what you need from it. Then delete the file.",
			})
		}
	}
}

func (e *exam) refusedSyncAdvice(why string) string {
	if strings.Contains(why, cannotSetAside) {
		return "Free space in that node's dir, or restore the folder and its permissions. It then sets its data aside and syncs by itself."
	}
	return "It may hold the best copy, so do not wipe it. Remove what holds up the sentinels, and they decide which copy leads."
}
