package conffile

import (
	"strings"
	"testing"
)

// FuzzLoad checks that no input panics, and that whatever loads survives being
// written to a .conf file.
func FuzzLoad(f *testing.F) {
	f.Add(fullConf, false)
	f.Add(fullYAML, true)
	f.Add("\xff\xfep\x00o\x00r\x00t\x00 \x001\x00", false)
	f.Add("name \"\\x00\\n\"\r\nsave ''\npool at '' a b", false)
	f.Add("x-a: &a [1, 2]\nsave: [*a, *a]\nbind: []\n---\nname: |\n  a\n  b\n", true)
	f.Add("--port=1 --save --pool at p h 1 --limit p 2", false)
	f.Fuzz(func(t *testing.T, data string, isYAML bool) {
		text, err := decode([]byte(data))
		if err != nil {
			return
		}
		p := newParser(table)
		p.filesRead = maxFiles // include must not wander over the machine
		if isYAML {
			if strings.Contains(strings.ToLower(text), "file") || strings.Contains(text, `\`) {
				return
			}
			p.parseYAML("a.yaml", text)
		} else {
			p.parseConf("a.conf", splitLines(text))
			if strings.HasPrefix(text, "--") {
				p.faults = nil
				p.parseArgs(strings.Fields(text))
			}
		}
		c := table.Defaults()
		if p.apply(&c); p.err() != nil {
			return
		}
		r := Rewriter[sample]{Table: table, Path: "a.conf"}
		written, _ := r.edit("", &c)
		again := load(t, Source{Lines: []string{written}})
		before, after := table.settings(&c), linesByID(table.settings(&again))
		for _, s := range before {
			if !sameLines(s.lines, after[s.id]) {
				t.Fatalf("%s was %q, and reads back as %q from:\n%s", table[s.id.option].Name, s.lines, after[s.id], written)
			}
		}
	})
}
