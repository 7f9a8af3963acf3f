package main

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

const valueBytes = 64

var value = strings.Repeat("x", valueBytes)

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

// numeral stands in a command's arguments for a number, as wide as redis-benchmark's.
const numeral = "############"

// A pipeline sends one command many times with different numbers. It costs far
// less than the server does, and takes only replies of one line.
type pipeline struct {
	conn    *fleettest.Conn
	replies *bufio.Reader
	command []byte
	slots   []int // where the numerals start
	batch   []byte
}

func newPipeline(node *fleettest.Process, args ...string) *pipeline {
	p := &pipeline{conn: node.Conn(), command: fmt.Appendf(nil, "*%d\r\n", len(args))}
	p.replies = bufio.NewReader(p.conn)
	for _, arg := range args {
		p.command = fmt.Appendf(p.command, "$%d\r\n", len(arg))
		if i := strings.Index(arg, numeral); i >= 0 {
			p.slots = append(p.slots, len(p.command)+i)
		}
		p.command = append(p.command, arg+"\r\n"...)
	}
	return p
}

func (p *pipeline) send(count int, number func() int) error {
	p.batch = p.batch[:0]
	for range count {
		for i, n := len(numeral)-1, number(); i >= 0; i, n = i-1, n/10 {
			for _, slot := range p.slots {
				p.command[slot+i] = "0123456789"[n%10]
			}
		}
		p.batch = append(p.batch, p.command...)
	}
	if err := p.conn.SetDeadline(time.Now().Add(fleettest.Patience)); err != nil {
		return err
	}
	if _, err := p.conn.Write(p.batch); err != nil {
		return err
	}
	for range count {
		line, err := p.replies.ReadSlice('\n')
		if err != nil {
			return err
		}
		if line[0] != '+' && line[0] != ':' {
			return fmt.Errorf("unexpected reply %q", line)
		}
	}
	return nil
}

// load runs a command with each number below count, and returns how long that took.
func load(t fleettest.T, node *fleettest.Process, count int, args ...string) time.Duration {
	const batchSize = 2000
	p, sent, start := newPipeline(node, args...), 0, time.Now()
	next := func() int { sent++; return sent - 1 }
	for sent < count {
		fleettest.Check(t, p.send(min(batchSize, count-sent), next))
	}
	return time.Since(start)
}

var setCommand = []string{"SET", "key:" + numeral, value}

// fill writes so many keys, named and sized as redis-benchmark's are.
func fill(t fleettest.T, node *fleettest.Process, keys int) time.Duration {
	return load(t, node, keys, setCommand...)
}
