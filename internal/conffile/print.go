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

// WriteReference writes the options as a Markdown table, followed by the list of
// those without effect.
func (t Table[C]) WriteReference(w io.Writer) error {
	var b strings.Builder
	var noEffect []string
	b.WriteString("| Directive | YAML | Default | Live | Meaning |\n|---|---|---|---|---|\n")
	for i := range t {
		o := &t[i]
		if o.NoEffect {
			noEffect = append(noEffect, code(o.Name))
			continue
		}
		doc, live := o.Doc, ""
		if o.Extension {
			doc += " Not in Redis."
		}
		for _, alias := range o.Aliases {
			doc += " Also spelled " + code(alias) + "."
		}
		if o.Mutable {
			live = "yes"
		}
		cells := []string{
			code(o.Name + " " + o.Usage()), code(strings.ReplaceAll(o.yamlPath(), "*", "NAME")),
			strings.ReplaceAll(code(o.Default), "\n", "`, `"), live, doc,
		}
		for j, cell := range cells {
			cells[j] = strings.ReplaceAll(cell, "|", `\|`)
		}
		fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | "))
	}
	if len(noEffect) > 0 {
		slices.Sort(noEffect)
		fmt.Fprintf(&b, "\n## Accepted without effect\n\nOne warning at start lists those that a config uses.\n\n%s.\n",
			strings.Join(noEffect, ", "))
	}
	_, err := io.WriteString(w, b.String())
	return err
}

func code(s string) string {
	if s == "" {
		return ""
	}
	return "`" + s + "`"
}
