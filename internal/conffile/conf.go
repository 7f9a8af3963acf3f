package conffile

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	includeDirective = "include"
	maxFiles         = 10_000
)

var commandLine = Position{File: "command line"}

func (p *parser[C]) parseFile(path string) error {
	identity, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	if slices.Contains(p.including, identity) {
		return fmt.Errorf("%s includes itself", path)
	}
	if p.filesRead++; p.filesRead > maxFiles {
		return fmt.Errorf("more than %d files are included", maxFiles)
	}
	text, err := readText(path)
	if err != nil {
		return err
	}
	p.including = append(p.including, identity)
	defer func() { p.including = p.including[:len(p.including)-1] }()
	if IsYAML(path) {
		p.parseYAML(path, text)
	} else {
		p.parseConf(path, splitLines(text))
	}
	return nil
}

func (p *parser[C]) parseConf(file string, lines []string) {
	p.directives = slices.Grow(p.directives, len(lines))
	for i, line := range lines {
		pos := Position{file, i + 1}
		if words, err := lineWords(line); err != nil {
			p.fail(pos, err)
		} else if len(words) > 0 {
			p.parseWords(pos, words)
		}
	}
}

func (p *parser[C]) parseWords(pos Position, words []string) {
	name, args := strings.ToLower(words[0]), words[1:]
	if p.prefixes[name] && len(args) > 0 {
		name, args = name+" "+strings.ToLower(args[0]), args[1:]
	}
	option, known := p.byName[name]
	switch {
	case known:
		p.add(pos, option, args)
	case name == includeDirective && len(args) == 1:
		p.include(pos, args[0])
	case name == includeDirective:
		p.fail(pos, fmt.Errorf(`%w: write "include PATH"`, ErrArgCount))
	case len(p.faults) < maxFaults:
		valid := []string{includeDirective}
		for i := range p.table {
			valid = append(valid, p.table[i].Name)
		}
		p.fail(pos, p.unknown(name, len(args) > 0, valid))
	}
}

// include reads the files that a path or glob pattern names. As in Redis, a
// pattern may match nothing, and a relative one starts from dir or else the
// working directory. What is not there is sought beside the including file.
func (p *parser[C]) include(pos Position, pattern string) {
	candidates := []string{pattern}
	if !filepath.IsAbs(pattern) {
		candidates = []string{filepath.Join(p.dir, pattern), filepath.Join(filepath.Dir(pos.File), pattern)}
	}
	isPattern := strings.ContainsAny(pattern, "*?[")
	var paths []string
	for _, candidate := range candidates {
		if _, err := os.Stat(candidate); !errors.Is(err, os.ErrNotExist) && !isPattern {
			paths = []string{candidate}
		} else if isPattern {
			if paths, err = filepath.Glob(candidate); err != nil {
				p.fail(pos, fmt.Errorf("include %s: %w", Quote(pattern), err))
				return
			}
		}
		if len(paths) > 0 {
			break
		}
	}
	if len(paths) == 0 && !isPattern {
		p.fail(pos, fmt.Errorf("include %s: no such file", Quote(pattern)))
	}
	for _, path := range paths {
		if err := p.parseFile(path); err != nil {
			p.fail(pos, fmt.Errorf("include: %w", err))
		}
	}
}

// parseArgs reads "--option value ..." and "--option=value". As in Redis, an
// option's first value may itself begin with two dashes, and a bare --save turns
// snapshots off. A bare --sentinel only chooses the role.
func (p *parser[C]) parseArgs(args []string) {
	isOption := func(arg string) bool { return strings.HasPrefix(arg, "--") }
	for len(args) > 0 {
		if !isOption(args[0]) {
			p.fail(commandLine, errors.New("a value stands before the first option: write --option value"))
			return
		}
		words := []string{args[0][2:]}
		if i := strings.IndexAny(words[0], "= "); i >= 0 && words[0][i] == '=' {
			words = []string{words[0][:i], words[0][i+1:]}
		} else if split, err := splitLine(words[0]); err == nil && len(split) > 1 {
			words = split
		}
		name := strings.ToLower(words[0])
		mayStandAlone := name == "save" || name == "sentinel"
		for args = args[1:]; len(args) > 0; args = args[1:] {
			if isOption(args[0]) && (len(words) > 1 || mayStandAlone) {
				break
			}
			words = append(words, args[0])
		}
		switch {
		case len(words) > 1 || !mayStandAlone:
			p.parseWords(commandLine, p.withPrefix(words))
		case name == "save":
			p.parseWords(commandLine, []string{name, ""})
		}
	}
}

// withPrefix lets the command line leave out the first word of a two-word name,
// and give what follows that word as one argument.
func (p *parser[C]) withPrefix(words []string) []string {
	name := strings.ToLower(words[0])
	if p.prefixes[name] && len(words) == 2 {
		if rest, err := splitLine(words[1]); err == nil {
			return append([]string{name}, rest...)
		}
	}
	if _, known := p.byName[name]; !known {
		for prefix := range p.prefixes {
			if _, known := p.byName[prefix+" "+name]; known {
				return append([]string{prefix}, words...)
			}
		}
	}
	return words
}
