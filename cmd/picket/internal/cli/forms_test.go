package cli

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/picket-ha/picket/internal/fleettest"
)

const (
	sentinelConf = `# A café's sentinel
port 26380
requirepass s3cret
sentinel resolve-hostnames yes
sentinel peer b.example 26379
sentinel peer c.example 26379
sentinel monitor café a.example 6379 2
sentinel down-after-milliseconds café 1000
sentinel known-replica café 10.0.0.2 6379
sentinel known-replica café 10.0.0.3 6379
client-query-buffer-limit 1048576
`
	sentinelYAML = `# A café's sentinel
port: 26380
requirepass: s3cret
resolve-hostnames: yes
peers:
  - b.example 26379
  - c.example 26379
groups:
  café:
    monitor: a.example 6379 2
    down-after-milliseconds: 1000
    known-replica:
      - 10.0.0.2 6379
      - 10.0.0.3 6379
client-query-buffer-limit: 1048576
`
	nodeConf = `# A café's node
port 6380
bind 127.0.0.1 ::1
dbfilename café.rdb
replicaof 10.0.0.1 6379
replica-priority 10
maxmemory 1048576
appendonly yes
save 900 1
save 60 1000
hz 10
`
	nodeYAML = `# A café's node
port: 6380
bind: 127.0.0.1 ::1
dbfilename: café.rdb
replicaof: 10.0.0.1 6379
replica-priority: 10
maxmemory: 1048576
appendonly: yes
save:
  - 900 1
  - 60 1000
hz: 10
`
)

type form = func(text string) string

func replacing(pairs ...string) form { return strings.NewReplacer(pairs...).Replace }

func matching(pattern string, change form) form {
	return func(text string) string { return regexp.MustCompile(pattern).ReplaceAllStringFunc(text, change) }
}

func utf16(order unicode.Endianness, bom unicode.BOMPolicy) form {
	return func(text string) string {
		encoded, _ := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
		return encoded
	}
}

var anyForms = map[string]form{
	"clean":            func(text string) string { return text },
	"BOM":              func(text string) string { return "\ufeff" + text },
	"UTF-16LE":         utf16(unicode.LittleEndian, unicode.UseBOM),
	"UTF-16BE":         utf16(unicode.BigEndian, unicode.UseBOM),
	"UTF-16 sans BOM":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
	"CRLF":             replacing("\n", "\r\n"),
	"CR":               replacing("\n", "\r"),
	"no final newline": strings.TrimSpace,
	"blanks":           replacing("\n", "  \n\n"),
	"upper case":       matching(`(?m)^(sentinel )?[a-z-]+|yes`, strings.ToUpper),
	"units":            replacing("1048576", "1MB"),
	"old spellings":    replacing("replica", "slave"),
	"duplicates":       func(text string) string { return text + text },
}

var confForms = map[string]form{
	"tabs":          replacing(" ", "\t", "\n", "\n\t"),
	"double quotes": matching(`(?m) [^ \n]+$`, func(word string) string { return ` "` + word[1:] + `"` }),
	"single quotes": matching(`(?m) [^ \n]+$`, func(word string) string { return ` '` + word[1:] + `'` }),
	"escapes":       replacing("café.rdb", `"caf\xc3\xa9.rdb"`, "café ", `"caf\xc3\xa9" `),
	"reversed": func(text string) string {
		lines := strings.Split(text, "\n")
		slices.Reverse(lines)
		return strings.Join(lines, "\n")
	},
}

var yamlForms = map[string]form{
	"document marks": func(text string) string { return "---\n" + text + "...\n" },
	"tab after key":  replacing(": ", ":\t"),
	"wider indent":   replacing("  ", "    "),
	"underscores":    matching(`[a-z-]+:`, replacing("-", "_")),
	"true":           replacing("yes", "true"),
	"quotes":         matching(`(?m): .+$`, func(value string) string { return `: "` + value[2:] + `"` }),
}

func checked(t *testing.T, path string) string {
	t.Helper()
	stdout, stderr, code := picket("check-config", path)
	if code != 0 {
		t.Fatalf("check-config %s: %s", path, stderr)
	}
	return stdout
}

func saved(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	fleettest.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestEverySavedFormGivesTheSameConfig(t *testing.T) {
	for _, tt := range []struct {
		file, text, clean, mark string
		forms                   map[string]form
	}{
		{"s.conf", sentinelConf, sentinelConf, `monitor "café" a.example 6379 2`, confForms},
		{"s.yaml", sentinelYAML, sentinelConf, `monitor "café" a.example 6379 2`, yamlForms},
		{"n.conf", nodeConf, nodeConf, `dbfilename "café.rdb"`, confForms},
		{"n.yaml", nodeYAML, nodeConf, `dbfilename "café.rdb"`, yamlForms},
	} {
		want := checked(t, saved(t, "clean.conf", tt.clean))
		if !strings.Contains(want, tt.mark) {
			t.Fatalf("%s lacks %s:\n%s", tt.file, tt.mark, want)
		}
		for _, forms := range []map[string]form{anyForms, tt.forms} {
			for name, save := range forms {
				t.Run(tt.file+"/"+name, func(t *testing.T) {
					if got := checked(t, saved(t, tt.file, save(tt.text))); got != want {
						t.Errorf("got:\n%s\nwant:\n%s", got, want)
					}
				})
			}
		}
	}
}

func TestTheExamplesAgree(t *testing.T) {
	for _, role := range []string{"sentinel", "node"} {
		example := "../../../../deploy/examples/" + role
		if conf, yaml := checked(t, example+".conf"), checked(t, example+".yaml"); conf != yaml || !strings.Contains(conf, "for a "+role) {
			t.Errorf("%s.conf gives:\n%s\nand %[1]s.yaml gives:\n%[3]s", role, conf, yaml)
		}
	}
}
