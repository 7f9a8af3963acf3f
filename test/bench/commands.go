package main

import (
	"strings"

	"github.com/picket-ha/picket/internal/fleettest"
)

const requestsPerTurn = "6000"

var commandSection = section{
	name:  "commands",
	title: "Commands",
	measurements: []measurement{
		defaultTests(),
		oneCommand("XADD", "XADD", "stream", "*", "field", "value"),
		oneCommand("EVAL of a small script", "EVAL",
			"local n = redis.call('INCR', KEYS[1]) redis.call('SET', KEYS[2], n) return n", "2", "counter", "copy"),
	},
}

func defaultTests() measurement {
	tests := strings.Fields(`PING_INLINE PING_MBULK SET GET INCR LPUSH RPUSH LPOP RPOP SADD HSET SPOP ZADD ZPOPMIN
		LRANGE_100 LRANGE_300 LRANGE_500 LRANGE_600 MSET`)
	m := measurement{inTurns: func(t fleettest.T, kind fleettest.Kind) func(int) float64 {
		node := startNode(t, kind)
		return func(row int) float64 {
			return redisBenchmark(t, node, "-n", requestsPerTurn, "-t", tests[row]).of(t, tests[row])
		}
	}}
	for _, test := range tests {
		m.rows = append(m.rows, row{test, unitPerSecond})
	}
	return m
}

func oneCommand(name string, command ...string) measurement {
	return measurement{rows: []row{{name, unitPerSecond}}, inTurns: func(t fleettest.T, kind fleettest.Kind) func(int) float64 {
		node := startNode(t, kind)
		return func(int) float64 {
			return redisBenchmark(t, node, append([]string{"-n", requestsPerTurn}, command...)...).of(t, command[0])
		}
	}}
}
