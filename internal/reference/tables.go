package reference

import (
	"maps"
	"slices"
	"strings"

	"github.com/picket-ha/picket/internal/conffile"
	"github.com/picket-ha/picket/internal/server"
)

// Header returns the first two lines of a Markdown table.
func Header(columns ...string) string {
	return Row(columns...) + strings.Repeat("|---", len(columns)) + "|\n"
}

// Row returns a line of a Markdown table.
func Row(cells ...string) string {
	row := "|"
	for _, cell := range cells {
		row += " " + strings.ReplaceAll(cell, "|", `\|`) + " |"
	}
	return row + "\n"
}

// Code marks text as code, unless it is empty.
func Code(text string) string {
	if text = strings.TrimSpace(text); text == "" {
		return ""
	}
	return "`" + text + "`"
}

// Directives describes a role's options, and lists those without effect.
func Directives[C any](options conffile.Table[C]) string {
	page := Header("Directive", "YAML", "Default", "Live", "Meaning")
	var noEffect []string
	for _, o := range options {
		if o.NoEffect {
			noEffect = append(noEffect, Code(o.Name))
			continue
		}
		doc, live := o.Doc, ""
		if o.Extension {
			doc += " Picket only."
		}
		for _, alias := range o.Aliases {
			doc += " Also spelled " + Code(alias) + "."
		}
		if o.Mutable {
			live = "yes"
		}
		yaml := strings.ReplaceAll(o.YAMLPath(), "*", "NAME")
		if yaml == o.Name {
			yaml = ""
		}
		page += Row(Code(o.Name+" "+o.Usage()), Code(yaml), strings.ReplaceAll(Code(o.Default), "\n", "`, `"), live, doc)
	}
	slices.Sort(noEffect)
	return page + "\n## Accepted without effect\n\nOne warning at start lists those that a config uses.\n\n" + strings.Join(noEffect, ", ") + "."
}

// Commands describes a role's commands, by group. Those that are described
// elsewhere are only named, after the words in intro.
func Commands(table *server.Table, describedElsewhere func(*server.Command) bool, intro string) string {
	rows, names := map[string]string{}, map[string][]string{}
	for _, cmd := range table.Flattened() {
		onlyHoldsSubcommands := len(cmd.Subcommands) > 0 && cmd.Handler == nil
		name := strings.ToUpper(strings.ReplaceAll(cmd.FullName(), "|", " "))
		switch {
		case onlyHoldsSubcommands || cmd.Name == "help":
		case describedElsewhere(cmd):
			names[cmd.Group] = append(names[cmd.Group], Code(name))
		default:
			rows[cmd.Group] += Row(Code(name+" "+cmd.Syntax), cmd.Summary)
		}
	}
	page := "Every command with subcommands also has `HELP`.\n\n" + intro + "\n\n" + Header("Group", "Commands")
	for _, group := range slices.Sorted(maps.Keys(names)) {
		page += Row(group, strings.Join(names[group], ", "))
	}
	for _, group := range slices.Sorted(maps.Keys(rows)) {
		page += "\n## " + Code(group) + "\n\n" + Header("Command", "Meaning") + rows[group]
	}
	return page
}
