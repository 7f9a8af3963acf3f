package main

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

var proxySection = section{
	name:  "proxy",
	title: "The proxy",
	rival: "HAProxy",
	measurements: []measurement{{take: throughProxy, rows: []row{
		{"SET, no pipelining", unitPerSecond},
		{"GET, no pipelining", unitPerSecond},
		{"SET, `-P 32`", unitPerSecond},
		{"GET, `-P 32`", unitPerSecond},
		{"GET, one client", unitPerSecond},
		{"the proxy's CPU time per request, no pipelining", unitNs},
		{"the proxy's CPU time per request, `-P 32`", unitNs},
	}}},
}

// haproxyConfig only relays bytes, which is the least that HAProxy can do: it
// has no log, and no check that would find the primary.
const haproxyConfig = `global
	nbthread %d
	maxconn 1000
defaults
	mode tcp
	timeout connect 5s
	timeout client 1m
	timeout server 1m
listen redis
	bind %s
	server primary %s
`

// throughProxy puts a proxy before one Redis node. Each may use every core.
func throughProxy(t fleettest.T, kind fleettest.Kind) []float64 {
	const singleRequests, loneRequests = 50_000, 10_000
	needProcfs(t)
	f := fleettest.Start(t, fleettest.Options{NodeKind: fleettest.Redis, NodeCount: 1, SentinelCount: 1})
	fill(t, f.A, throughputKeys)
	proxy := startProxy(f, kind)

	measure := func(requests, pipelined int) (rates, float64) {
		before := cpuTime(t, proxy)
		found := randomKeys(t, proxy, "set,get", requests, pipelined)
		return found, float64((cpuTime(t, proxy) - before) / time.Duration(2*requests))
	}
	single, singleCost := measure(singleRequests, 1)
	batched, batchedCost := measure(pipelinedRequests, 32)
	lone := redisBenchmark(t, proxy, "-t", "get", "-c", "1", "-n", fmt.Sprint(loneRequests))
	return []float64{
		single.of(t, "SET"), single.of(t, "GET"), batched.of(t, "SET"), batched.of(t, "GET"), lone.of(t, "GET"), singleCost, batchedCost,
	}
}

func startProxy(f *fleettest.Fleet, kind fleettest.Kind) *fleettest.Process {
	if kind == fleettest.Picket {
		return f.StartProxy().Process
	}
	port, file := f.Observer.FreePort(), filepath.Join(f.Dir, "haproxy.cfg")
	config := fmt.Appendf(nil, haproxyConfig, runtime.GOMAXPROCS(0), f.Observer.Addr(port), f.A.Addr())
	fleettest.Check(f.T, os.WriteFile(file, config, 0o600))
	haproxy := f.StartProgram("haproxy", fleettest.Need(f.T, "haproxy"), "-db", "-f", file)
	haproxy.Port = port
	fleettest.Eventually(f.T, "HAProxy answers", func() error {
		_, err := haproxy.Do("PING")
		return err
	})
	return haproxy
}
