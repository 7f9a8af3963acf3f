package main

import (
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/picket-ha/picket/internal/fleettest"
)

const unitMB = " MB"

func residentMB(t fleettest.T, p *fleettest.Process) float64 {
	out, err := fleettest.Command(fleettest.Need(t, "ps"), "-o", "rss=", "-p", strconv.Itoa(p.PID())).Output()
	fleettest.Check(t, err)
	kibibytes, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	fleettest.Check(t, err)
	return kibibytes * 1024 / 1e6
}

func needProcfs(t fleettest.T) {
	if _, err := procfs.Self(); err != nil {
		t.Skipf("needs Linux's /proc: %v", err)
	}
}

// cpuTime sums the scheduler's count for each thread, which is finer than the process's ticks.
func cpuTime(t fleettest.T, processes ...*fleettest.Process) (total time.Duration) {
	for _, p := range processes {
		threads, err := procfs.AllThreads(p.PID())
		fleettest.Check(t, err)
		for _, thread := range threads {
			stat, err := thread.Schedstat()
			fleettest.Check(t, err)
			total += time.Duration(stat.RunningNanoseconds) //nolint:gosec // overflows after centuries
		}
	}
	return total
}

// family returns the process and its children.
func family(t fleettest.T, p *fleettest.Process) (members []procfs.Proc) {
	all, err := procfs.AllProcs()
	fleettest.Check(t, err)
	for _, proc := range all {
		if stat, err := proc.Stat(); err == nil && (proc.PID == p.PID() || stat.PPID == p.PID()) {
			members = append(members, proc)
		}
	}
	return members
}

// proportionalMB counts a page that the processes share once, and a process that has ended not at all.
func proportionalMB(processes []procfs.Proc) (total float64) {
	for _, proc := range processes {
		if maps, err := proc.ProcSMapsRollup(); err == nil {
			total += float64(maps.Pss) / 1e6
		}
	}
	return total
}
