package conffile

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
)

// Source names the inputs of a config. Later ones override earlier ones, in the
// order of the fields.
type Source struct {
	// File is a .conf file, or YAML if IsYAML says so. It may be empty.
	File string
	// Lines are directives as they would stand in a .conf file.
	Lines []string
	// Args is a command line of the form --option value ...
	Args []string
}

// IsYAML reports whether a file's name marks it as YAML.
func IsYAML(path string) bool {
	ext := strings.ToLower(filepath.Ext(path))
	return ext == ".yaml" || ext == ".yml"
}

// Report tells what a load met besides values.
type Report struct {
	// Given lists, sorted, the options that the source set.
	Given []string
	// NoEffect lists, sorted, those among them that do nothing.
	NoEffect []string

	positions map[[2]string]Position
}

// Fault returns an error placed at the last use of the named option, for a check
// that needs the whole config. key is the member's name, if the option has one.
func (r Report) Fault(name, key string, err error) error {
	return &Error{r.positions[[2]string{name, key}], err}
}

// Log writes the one warning about directives without effect, if there are any.
func (r Report) Log(log *slog.Logger) {
	if len(r.NoEffect) > 0 {
		log.Warn("these directives are accepted but have no effect", "directives", strings.Join(r.NoEffect, " "))
	}
}

// Load returns the defaults overridden by src. The error lists the first faults
// found, each as an *Error.
func (t Table[C]) Load(src Source) (C, Report, error) {
	c := t.Defaults()
	report, err := t.Apply(&c, src)
	return c, report, err
}

// Peek returns what src says about the options of t, a part of a larger table. It
// passes over everything else, faults included: a Load of the whole reports those.
func (t Table[C]) Peek(src Source) C {
	c, p := t.Defaults(), newParser(t)
	_ = p.parse(src)
	p.faults = nil
	p.apply(&c)
	return c
}

// Mentions reports whether src, or a file that it includes, has a directive or a
// top-level YAML key with one of the given names, whatever its value.
func Mentions(src Source, names ...string) bool {
	t := make(Table[struct{}], len(names))
	for i, name := range names {
		t[i].Name = name
	}
	p := newParser(t)
	p.onlyNames = true
	return p.parse(src) == nil && len(p.directives) > 0
}

// Apply overrides c with src. After an error c is partly changed.
func (t Table[C]) Apply(c *C, src Source) (Report, error) {
	p := newParser(t)
	if err := p.parse(src); err != nil {
		return Report{}, err
	}
	if len(p.faults) > 0 {
		return Report{}, p.err()
	}
	report := p.apply(c)
	return report, p.err()
}

// directive is one use of an option, from any kind of source.
type directive struct {
	option int // index in the table
	args   []string
	pos    Position
}

// parser collects the directives of a source, and then applies them.
type parser[C any] struct {
	table      Table[C]
	byName     map[string]int  // names and aliases
	prefixes   map[string]bool // first words of two-word names
	directives []directive
	faults     []error
	including  []string // the files being read, outermost first
	filesRead  int
	onlyNames  bool   // YAML values are not read
	dir        string // the last dir directive; Redis resolves includes against it
}

func newParser[C any](t Table[C]) *parser[C] {
	p := &parser[C]{table: t, byName: make(map[string]int, len(t)), prefixes: map[string]bool{}}
	for i, o := range slices.Backward(t) { // the first of two options with one name wins, as in Lookup
		p.byName[o.Name] = i
		for _, alias := range o.Aliases {
			p.byName[alias] = i
		}
		if prefix, _, found := strings.Cut(o.Name, " "); found {
			p.prefixes[prefix] = true
		}
	}
	return p
}

func (p *parser[C]) parse(src Source) error {
	if src.File != "" {
		if err := p.parseFile(src.File); err != nil {
			return fmt.Errorf("cannot read the config file: %w", err)
		}
	}
	p.parseConf("directives", splitLines(strings.Join(src.Lines, "\n")))
	p.parseArgs(src.Args)
	return nil
}

const maxFaults = 10

func (p *parser[C]) fail(pos Position, err error) {
	if len(p.faults) < maxFaults {
		p.faults = append(p.faults, &Error{pos, err})
	}
}

func (p *parser[C]) err() error { return errors.Join(p.faults...) }

func (p *parser[C]) add(pos Position, option int, args []string) {
	o := &p.table[option]
	// Like Redis, take a lone quoted argument as several: replicaof "host port".
	if len(args) == 1 && o.Value.MaxArgs != 1 && !o.Secret {
		if words, err := splitLine(args[0]); err == nil && len(words) > 1 {
			args = words
		}
	}
	if o.Name == "dir" && len(args) == 1 {
		p.dir = args[0]
	}
	p.directives = append(p.directives, directive{option, args, pos})
}

func (p *parser[C]) apply(c *C) Report {
	report := Report{positions: make(map[[2]string]Position, len(p.directives))}
	given := make([]bool, len(p.table))
	directives := p.withoutDuplicates()
	for _, early := range []bool{true, false} {
		for _, d := range directives {
			o := &p.table[d.option]
			if o.Early != early {
				continue
			}
			if !given[d.option] {
				given[d.option] = true
				report.Given = append(report.Given, o.Name)
				if o.NoEffect {
					report.NoEffect = append(report.NoEffect, o.Name)
				}
				if o.Value.Reset != nil {
					o.Value.Reset(c)
				}
			}
			report.positions[[2]string{o.Name, p.table.idOf(d).key}] = d.pos
			if err := o.Set(c, d.args); err != nil {
				p.fail(d.pos, o.explain(d.args, err))
			}
		}
		if len(p.faults) > 0 {
			break // later lines would fail only because an early one did
		}
	}
	slices.Sort(report.Given)
	slices.Sort(report.NoEffect)
	return report
}

// withoutDuplicates keeps the last of identical directives, since a line between
// two of them may have undone the first.
func (p *parser[C]) withoutDuplicates() []directive {
	seen := make(map[string]bool, len(p.directives))
	kept := make([]directive, 0, len(p.directives))
	for _, d := range slices.Backward(p.directives) {
		if line := FormatLine(p.table[d.option].Name, d.args...); !seen[line] {
			seen[line] = true
			kept = append(kept, d)
		}
	}
	slices.Reverse(kept)
	return kept
}
