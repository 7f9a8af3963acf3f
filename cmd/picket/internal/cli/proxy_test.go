package cli

import (
	"strings"
	"testing"
)

func TestProxyRefusesBadFlags(t *testing.T) {
	const group = "--listen 127.0.0.1:0 --group g --sentinel 127.0.0.1:1 "
	t.Setenv("PICKET_SENTINEL", "")
	for flags, want := range map[string]string{
		"":                               "--listen needs",
		"--listen 127.0.0.1:0":           "either --group",
		"--listen 127.0.0.1:0 --group g": "--group needs --sentinel",
		"--listen 127.0.0.1:0 --cluster 127.0.0.1:1 --read-listen 127.0.0.1:0": "only with --group",
		group + "--cluster 127.0.0.1:1":                                        "either --group",
		group + "--listen 6379":                                                "--listen is HOST:PORT",
		group + "--sentinel redis://u:secret@h":                                "not a URL",
		group + "--max-lag 1s":                                                 "no effect without --read-listen",
		group + "--hold -1s":                                                   "cannot be negative",
		group + "--hold-bytes lots":                                            "such as 64kb",
		group + "--tls-cert c.pem":                                             "say where TLS",
		group + "--on-uncertain retry":                                         "error or close",
		group + "--listen-tls":                                                 "needs --tls-cert",
	} {
		var out strings.Builder
		code := Main(strings.Fields("picket proxy "+flags), &out, &out)
		if code != exitUsage || !strings.Contains(out.String(), want) || strings.Contains(out.String(), "secret") {
			t.Errorf("%s: exit code %d and %q, want %q", flags, code, out.String(), want)
		}
	}
}
