package main

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"

	"github.com/picket-ha/picket/internal/fleettest"
)

const valueBytes = 64

var nodeSection = section{
	name:  "node",
	title: "The node",
	measurements: []measurement{
		setAndGet("no pipelining", "-n", "100000"),
		setAndGet("`-P 32`", "-n", "1500000", "-P", "32"),
		{rows: []row{{"resident memory, 2 million keys of 64 bytes", " MB"}}, take: residentMemory},
	},
}

func startNode(t fleettest.T, kind fleettest.Kind) *fleettest.Process {
	return fleettest.NewLab(t).NewNode(kind, "A").Start()
}

func setAndGet(variant string, args ...string) measurement {
	return measurement{
		rows: []row{{"SET, " + variant, unitPerSecond}, {"GET, " + variant, unitPerSecond}},
		take: func(t fleettest.T, kind fleettest.Kind) []float64 {
			common := []string{"-t", "set,get", "-r", "1000000", "-d", strconv.Itoa(valueBytes)}
			rates := redisBenchmark(t, startNode(t, kind), append(common, args...)...)
			return []float64{rates.of(t, "SET"), rates.of(t, "GET")}
		},
	}
}

// rates are requests per second, by the first word of a test's title.
type rates map[string]float64

func (r rates) of(t fleettest.T, test string) float64 {
	if r[test] == 0 {
		t.Fatalf("redis-benchmark gave no figure for %s: %v", test, r)
	}
	return r[test]
}

// redisBenchmark runs redis-benchmark with 50 clients.
func redisBenchmark(t fleettest.T, p *fleettest.Process, args ...string) rates {
	common := []string{"-h", p.Host.IP, "-p", strconv.Itoa(p.Port), "-c", "50", "--csv"}
	cmd := fleettest.Command(fleettest.Need(t, "redis-benchmark"), append(common, args...)...)
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("redis-benchmark %q: %v: %s", args, err, &complaints)
	}
	lines, err := csv.NewReader(bytes.NewReader(out)).ReadAll()
	fleettest.Check(t, err)

	found := rates{}
	for _, line := range lines {
		test, _, _ := strings.Cut(line[0], " ")
		// The heading has no number, and LPUSH runs a second time only to fill a list.
		if rate, err := strconv.ParseFloat(line[1], 64); err == nil && found[test] == 0 {
			found[test] = rate
		}
	}
	return found
}

// fill writes so many keys, named and sized as redis-benchmark's are.
func fill(t fleettest.T, node *fleettest.Process, keys int) {
	const batchSize = 1000
	conn, value := node.Conn(), strings.Repeat("x", valueBytes)
	for first := 0; first < keys; first += batchSize {
		var batch [][]any
		for i := first; i < min(keys, first+batchSize); i++ {
			batch = append(batch, []any{"SET", fmt.Sprintf("key:%012d", i), value})
		}
		fleettest.Check(t, conn.Batch(batch...))
	}
}

func residentMemory(t fleettest.T, kind fleettest.Kind) []float64 {
	node := startNode(t, kind)
	fill(t, node, 2_000_000)
	return []float64{residentMB(t, node)}
}

func residentMB(t fleettest.T, p *fleettest.Process) float64 {
	out, err := fleettest.Command(fleettest.Need(t, "ps"), "-o", "rss=", "-p", strconv.Itoa(p.PID())).Output()
	fleettest.Check(t, err)
	kibibytes, err := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
	fleettest.Check(t, err)
	return kibibytes * 1024 / 1e6
}
