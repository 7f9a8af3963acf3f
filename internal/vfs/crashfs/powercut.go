package crashfs

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
)

// PowerCut returns what one power cut would leave now. f goes on unharmed.
func (f *FS) PowerCut(random *rand.Rand) *FS {
	return f.image(func(choices int) int {
		// The extremes are where mistakes show.
		return [...]int{0, choices - 1, random.IntN(choices), random.IntN(choices)}[random.IntN(4)]
	})
}

// Synced returns what the worst power cut would leave now.
func (f *FS) Synced() *FS { return f.image(func(int) int { return 0 }) }

// Killed returns what the death of the process would leave now, which is everything.
func (f *FS) Killed() *FS { return f.image(func(choices int) int { return choices - 1 }) }

// A chooser picks one of some outcomes. The first keeps the least, and the last the most.
type chooser func(choices int) int

func (f *FS) image(choose chooser) *FS {
	f.mu.Lock()
	defer f.mu.Unlock()
	return &FS{root: f.root.survivor(choose)}
}

func (n *inode) survivor(choose chooser) *inode {
	if !n.mode.IsDir() {
		data := slices.Clip(n.survivingData(choose))
		return &inode{mode: n.mode, modified: n.modified, data: data, syncedData: data, shortest: len(data)}
	}
	names := maps.Clone(n.syncedNames)
	for _, e := range n.unsynced {
		if choose(2) == 1 {
			e.applyTo(names)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		names[name] = names[name].survivor(choose)
	}
	return &inode{mode: n.mode, names: names, syncedNames: maps.Clone(names)}
}

func (n *inode) survivingData(choose chooser) []byte {
	if truncated := n.shortest < len(n.syncedData); truncated && choose(2) == 0 {
		return n.syncedData
	}
	kept := n.shortest + choose(len(n.data)-n.shortest+1)
	// The new length can reach the disk before the bytes do.
	zeros := choose(2) * (len(n.data) - kept)
	return slices.Concat(n.data[:kept], make([]byte, zeros))
}

// String lists every file with its contents.
func (f *FS) String() string { return f.list(func(string) bool { return true }) }

func (f *FS) list(wanted func(name string) bool) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var text strings.Builder
	var walk func(folder *inode)
	walk = func(folder *inode) {
		for _, name := range slices.Sorted(maps.Keys(folder.names)) {
			if n := folder.names[name]; n.mode.IsDir() {
				walk(n)
			} else if wanted(name) {
				fmt.Fprintf(&text, "%s: %q\n", name, n.data)
			}
		}
	}
	walk(f.root)
	return text.String()
}
