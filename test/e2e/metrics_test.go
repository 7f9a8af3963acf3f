package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	ft "github.com/picket-ha/picket/internal/fleettest"
)

// exposes waits until the metrics at the address hold a line for each pattern.
func exposes(t *testing.T, addr string, patterns ...string) {
	t.Helper()
	client := http.Client{Timeout: ft.Patience}
	defer client.CloseIdleConnections()
	ft.Eventually(t, "the metrics are as expected", func() error {
		response, err := client.Get("http://" + addr + "/metrics")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		for _, pattern := range patterns {
			if err == nil && !matches(string(page), "(?m)^"+pattern+"$") {
				name, _, _ := strings.Cut(pattern, "{")
				return fmt.Errorf("no line matches %s; there are %q", pattern, linesWith(string(page), name))
			}
		}
		return err
	})
}

func linesWith(text, prefix string) (lines []string) {
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, prefix) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestMetricsShowTheOutageAndCountTheFailover(t *testing.T) {
	t.Parallel()
	f := ft.New(t, ft.Options{})
	var pages []string
	for _, s := range f.Sentinels {
		port := s.Host.FreePort()
		s.Configure(fmt.Sprint("http-port ", port))
		pages = append(pages, s.Host.Addr(port))
	}
	f.Start()
	allExpose := func(up, failovers int) {
		for _, page := range pages {
			exposes(t, page,
				fmt.Sprintf(`picket_primary_up{group="%s"} %d`, group, up),
				fmt.Sprintf(`picket_failovers_total{group="%s"} %d`, group, failovers))
		}
	}
	allExpose(1, 0)

	f.LetOnlyLead()
	f.A.Kill()
	allExpose(0, 0)
	f.LetOnlyLead(f.Sentinels...)
	allExpose(1, 1)
}

func TestRedisExporterReadsASentinel(t *testing.T) {
	on(t, clientFleets, func(t *testing.T, o ft.Options) {
		exporter := ft.Need(t, "prometheus-redis-exporter")
		f := ft.Start(t, o)
		host := f.NewHost()
		page := host.Addr(host.FreePort())
		f.StartProgram("exporter", exporter, "-web.listen-address", page,
			"-redis.addr", "redis://"+f.Sentinels[0].Addr(), "-redis.password", o.Password)
		sample := func(name string, primary *ft.Process, value int) string {
			return fmt.Sprintf(`redis_sentinel_master_%s{master_address="%s",.*} %d`, name, primary.Addr(), value)
		}

		exposes(t, page, "redis_up 1", "redis_sentinel_masters 1", "redis_sentinel_tilt 0",
			sample("status", f.A, 1), sample("ok_slaves", f.A, 2), sample("ok_sentinels", f.A, 3))
		primary := failsOver(f)
		exposes(t, page, sample("status", primary, 1), sample("slaves", primary, 2), sample("ok_slaves", primary, 1))
	})
}
