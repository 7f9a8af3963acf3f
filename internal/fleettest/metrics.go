package fleettest

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
)

// Metrics are the samples of a metrics page, by name with any labels.
type Metrics map[string]float64

// ServeMetrics gives a Picket process an http-port, and returns a function that reads its metrics.
func (p *Process) ServeMetrics() func() Metrics {
	t := p.lab.T
	t.Helper()
	port := p.Host.FreePort()
	p.HTTPPort = port
	p.Configure(fmt.Sprint("http-port ", port))
	client := http.Client{Timeout: queryTimeout, Transport: &http.Transport{DialContext: p.lab.Dial, DisableKeepAlives: true}}
	return func() Metrics {
		t.Helper()
		var page []byte
		Eventually(t, p.String()+" serves its metrics", func() error {
			response, err := client.Get("http://" + p.Host.Addr(port) + "/metrics")
			if err != nil {
				return err
			}
			defer response.Body.Close()
			page, err = io.ReadAll(response.Body)
			return err
		})
		metrics := Metrics{}
		for line := range strings.Lines(string(page)) {
			if i := strings.LastIndexByte(line, ' '); i > 0 && line[0] != '#' {
				value, err := strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
				Check(t, err)
				metrics[line[:i]] = value
			}
		}
		return metrics
	}
}

// Of returns a sample that has to exist.
func (m Metrics) Of(t T, name string) float64 {
	t.Helper()
	value, ok := m[name]
	if !ok {
		t.Fatalf("the metrics have no %s", name)
	}
	return value
}
