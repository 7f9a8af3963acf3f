package conffile

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// Print writes the effective config in .conf form, with secrets hidden. Sources
// that mean the same print the same.
func (t Table[C]) Print(w io.Writer, c *C, report Report) error {
	var b strings.Builder
	var member settingID
	for _, s := range t.settings(c) {
		o := &t[s.id.option]
		if o.NoEffect {
			continue
		}
		if s.id.keyed && (!member.keyed || member.key != s.id.key) {
			member = s.id
			b.WriteByte('\n')
		}
		lines := make([]string, len(s.lines))
		for i, args := range s.lines {
			lines[i] = FormatLine(o.Name, o.redacted(args)...) + "\n"
		}
		slices.Sort(lines)
		b.WriteString(strings.Join(lines, ""))
	}
	if len(report.NoEffect) > 0 {
		fmt.Fprintf(&b, "\n# Accepted, but without effect:\n%s", wrap("#  ", report.NoEffect))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// wrap lays words out in lines of moderate width, each beginning with indent.
func wrap(indent string, words []string) string {
	const width = 78
	var text strings.Builder
	line := indent
	for _, word := range words {
		if line != indent && len(line)+len(word) >= width {
			text.WriteString(line + "\n")
			line = indent
		}
		line += " " + word
	}
	return text.String() + line + "\n"
}
