package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/picket-ha/picket/internal/human"
)

// style is the parameter of an ANSI escape.
type style string

const (
	plain  style = ""
	bold   style = "1"
	dim    style = "2"
	red    style = "1;31"
	green  style = "32"
	yellow style = "33"
	cyan   style = "36"
)

// span is text in one style. It is escaped as it is printed, so it may hold anything.
type span struct {
	style style
	text  string
}

func (s style) of(format string, args ...any) span { return span{s, fmt.Sprintf(format, args...)} }

func (s span) width() int { return utf8.RuneCountInString(human.Text(s.text)) }

const widestProse = 110

// printer writes for a person. Only a terminal gets colour and wrapped lines.
type printer struct {
	w       io.Writer
	colour  bool
	columns int // 0 for no limit
}

func newPrinter(w io.Writer) *printer {
	p := &printer{w: w}
	if f, ok := w.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		p.colour = os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb"
		if columns, _, err := term.GetSize(int(f.Fd())); err == nil {
			p.columns = min(columns, widestProse)
		}
	}
	return p
}

func (p *printer) line(spans ...span) {
	var b strings.Builder
	for _, s := range spans {
		if text := human.Text(s.text); p.colour && s.style != plain && text != "" {
			fmt.Fprintf(&b, "\x1b[%sm%s\x1b[0m", s.style, text)
		} else {
			b.WriteString(text)
		}
	}
	fmt.Fprintln(p.w, strings.TrimRight(b.String(), " "))
}

// paragraph prints a label, and text that wraps under its own beginning.
func (p *printer) paragraph(label, text span) {
	room, line := p.columns-label.width(), ""
	for word := range strings.SplitSeq(human.Text(text.text), " ") {
		if room > 0 && line != "" && utf8.RuneCountInString(line+word) > room {
			p.line(label, span{text.style, strings.TrimRight(line, " ")})
			label, line = plain.of("%*s", label.width(), ""), ""
		}
		line += word + " "
	}
	p.line(label, span{text.style, strings.TrimRight(line, " ")})
}

// table prints rows in aligned columns. A row's last cell widens no column.
func (p *printer) table(indent string, rows [][]span) {
	widths := map[int]int{}
	for _, row := range rows {
		for i, cell := range row[:len(row)-1] {
			widths[i] = max(widths[i], cell.width())
		}
	}
	for _, row := range rows {
		spans := []span{{plain, indent}}
		for i, cell := range row {
			spans = append(spans, cell, plain.of("%*s", max(widths[i]-cell.width(), 0)+2, ""))
		}
		p.line(spans...)
	}
}

func (p *printer) json(v any) error { return p.encode(v, "  ") }

func (p *printer) jsonLine(v any) error { return p.encode(v, "") }

func (p *printer) encode(v any, indent string) error {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(p.w, human.JSON(encoded.String()))
	return err
}
