package main

import (
	"strings"

	"github.com/picket-ha/picket/internal/fleettest"
)

const requestsPerCommand = "20000"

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
	m := measurement{take: func(t fleettest.T, kind fleettest.Kind) (figures []float64) {
		rates := redisBenchmark(t, startNode(t, kind), "-n", requestsPerCommand)
		for _, test := range tests {
			figures = append(figures, rates.of(t, test))
		}
		return figures
	}}
	for _, test := range tests {
		m.rows = append(m.rows, row{test, unitPerSecond})
	}
	return m
}

func oneCommand(name string, command ...string) measurement {
	return measurement{rows: []row{{name, unitPerSecond}}, take: func(t fleettest.T, kind fleettest.Kind) []float64 {
		rates := redisBenchmark(t, startNode(t, kind), append([]string{"-n", requestsPerCommand}, command...)...)
		return []float64{rates.of(t, command[0])}
	}}
}
