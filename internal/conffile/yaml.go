package conffile

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"gopkg.in/yaml.v3"
)

// Aliases let a small document stand for a huge one.
const (
	maxYAMLNodes = 1_000_000
	maxYAMLDepth = 32
)

// yamlReader turns a YAML document into directives.
type yamlReader[C any] struct {
	*parser[C]
	file   string
	byPath map[string]int // a member's name is "*", as in "groups.*.monitor"
	nodes  int
}

func (p *parser[C]) parseYAML(file, text string) {
	r := &yamlReader[C]{parser: p, file: file, byPath: map[string]int{}}
	for i, o := range slices.Backward(p.table) {
		path := o.YAMLPath()
		parent := path[:strings.LastIndexByte(path, '.')+1]
		r.byPath[path] = i
		for _, name := range append([]string{o.Name}, o.Aliases...) {
			r.byPath[parent+name[strings.LastIndexByte(name, ' ')+1:]] = i
		}
	}
	decoder := yaml.NewDecoder(strings.NewReader(newlines.Replace(text)))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return
		} else if err != nil {
			r.syntaxError(err, splitLines(text))
			return
		}
		r.mapping(document.Content[0], "", nil, 0)
	}
}

var yamlErrorLine = regexp.MustCompile(`^yaml: (?:line (\d+): )?(.*)`)

func (r *yamlReader[C]) syntaxError(err error, lines []string) {
	pos, cause := Position{File: r.file}, err.Error()
	if m := yamlErrorLine.FindStringSubmatch(cause); m != nil {
		pos.Line, _ = strconv.Atoi(m[1]) // absent for some errors
		cause = m[2]
	}
	switch {
	case strings.HasPrefix(cause, "unknown anchor"): // the rest would repeat a password that begins with *
		cause = "unknown anchor (put a value that begins with * in quotes)"
	case strings.Contains(cause, "cannot start any token"):
		cause += " (indent with spaces, not tabs, and put a value that begins with a symbol in quotes)"
	case strings.Contains(cause, "UTF-8"):
		pos.Line = slices.IndexFunc(lines, func(line string) bool { return !utf8.ValidString(line) }) + 1
		cause = "this is not UTF-8 (save the file as UTF-8)"
	case slices.ContainsFunc(lines[max(min(pos.Line-2, len(lines)), 0):min(pos.Line, len(lines))], hasNoBreakSpace):
		cause += " (there is a no-break space on this line or the one before: retype it)"
	}
	r.fail(pos, fmt.Errorf("invalid YAML: %s", cause))
}

func hasNoBreakSpace(line string) bool { return strings.ContainsRune(line, '\u00a0') }

func (r *yamlReader[C]) at(n *yaml.Node) Position { return Position{r.file, n.Line} }

// visit follows an alias, and counts the node against the limit.
func (r *yamlReader[C]) visit(n *yaml.Node) *yaml.Node {
	if r.nodes++; r.nodes > maxYAMLNodes {
		if r.nodes == maxYAMLNodes+1 {
			r.fail(r.at(n), fmt.Errorf("the document expands to more than %d values", maxYAMLNodes))
		}
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"}
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func keyName(n *yaml.Node) string {
	return strings.ReplaceAll(strings.ToLower(n.Value), "_", "-")
}

// pairs returns a mapping's keys and values, with those of "<<" merged in. A later
// definition of a key hides a merged one.
func (r *yamlReader[C]) pairs(n *yaml.Node, depth int) (pairs [][2]*yaml.Node) {
	if n = r.visit(n); isNull(n) {
		return nil
	}
	if n.Kind != yaml.MappingNode || depth > maxYAMLDepth {
		r.fail(r.at(n), errors.New(`expected lines of the form "name: value"`))
		return nil
	}
	var merged []*yaml.Node
	defined := map[string]bool{}
	for pair := range slices.Chunk(n.Content, 2) {
		switch key, value := r.visit(pair[0]), r.visit(pair[1]); {
		case key.Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			merged = append(merged, value.Content...)
		case key.Tag == "!!merge":
			merged = append(merged, value)
		case key.Kind != yaml.ScalarNode:
			r.fail(r.at(key), errors.New("a key must be plain text"))
		default:
			defined[key.Value] = true
			pairs = append(pairs, [2]*yaml.Node{key, value})
		}
	}
	var inherited [][2]*yaml.Node
	for _, source := range merged {
		for _, pair := range r.pairs(source, depth+1) {
			if !defined[pair[0].Value] {
				defined[pair[0].Value] = true
				inherited = append(inherited, pair)
			}
		}
	}
	return append(inherited, pairs...)
}

// mapping reads the options under a path. Below a member, lead holds its name.
func (r *yamlReader[C]) mapping(n *yaml.Node, prefix string, lead []string, depth int) {
	for _, pair := range r.pairs(n, depth) {
		key, value := pair[0], pair[1]
		path := prefix + keyName(key)
		option, known := r.byPath[path]
		switch {
		case known && r.onlyNames:
			r.add(r.at(key), option, nil)
		case known:
			r.option(option, r.at(key), value, lead)
		case path == includeDirective:
			paths, err := r.scalars(value)
			if err != nil {
				r.fail(r.at(key), fmt.Errorf("include: %w", err))
			}
			for _, path := range paths {
				r.include(r.at(key), path)
			}
		case strings.HasPrefix(path, "x-"): // a place for anchors, as in Compose files
		case r.hasPrefix(path + ".*."):
			for _, member := range r.pairs(value, depth+1) {
				if isNull(member[1]) {
					r.fail(r.at(member[0]), fmt.Errorf("%s has no settings: indent them below it", Quote(member[0].Value)))
				}
				r.mapping(member[1], path+".*.", []string{member[0].Value}, depth+1)
			}
		case value.Kind == yaml.MappingNode && r.hasPrefix(path+"-"):
			r.mapping(value, path+"-", lead, depth+1)
		case len(r.faults) < maxFaults:
			r.unknownKey(r.at(key), path, !isNull(value))
		}
	}
}

func (r *yamlReader[C]) hasPrefix(prefix string) bool {
	for path := range r.byPath {
		if strings.HasPrefix(path, prefix) {
			return true
		}
	}
	return false
}

func (r *yamlReader[C]) unknownKey(pos Position, path string, hasValue bool) {
	parent, name := "", path
	if before, after, found := strings.Cut(path, ".*."); found {
		parent, name = before+".*.", after
	}
	valid := []string{includeDirective}
	for _, other := range slices.Sorted(maps.Keys(r.byPath)) {
		if other == name || strings.HasSuffix(other, "."+name) {
			r.fail(pos, fmt.Errorf("%q is at the wrong level: its place is %s", name, strings.ReplaceAll(other, "*", "NAME")))
			return
		}
		if rest, found := strings.CutPrefix(other, parent); found {
			rest, _, _ = strings.Cut(rest, ".")
			valid = append(valid, rest)
		}
	}
	r.fail(pos, r.unknown(name, hasValue, valid))
}

// option reads one option's value: a line, or for a repeated option a list of lines.
func (r *yamlReader[C]) option(option int, pos Position, value *yaml.Node, lead []string) {
	o := &r.table[option]
	lines := []*yaml.Node{value}
	if o.Value.Repeated && value.Kind == yaml.SequenceNode {
		lines = value.Content
		if len(lines) == 0 && o.Value.takes(len(lead)+1) && o.Value.Reset != nil {
			lines = []*yaml.Node{value} // "save: []" is save ""
		}
	}
	for _, line := range lines {
		if line != value {
			pos = r.at(line)
		}
		args, err := r.arguments(o, r.visit(line), len(lead))
		if err != nil {
			r.fail(pos, fmt.Errorf("%s: %w", o.Name, err))
			continue
		}
		r.add(pos, option, slices.Concat(lead, args))
	}
}

// arguments reads one line: text, a list of arguments, or a mapping of them by name.
func (r *yamlReader[C]) arguments(o *Option[C], n *yaml.Node, skip int) ([]string, error) {
	if n.Kind == yaml.MappingNode && !isReference(n) {
		return r.namedArguments(strings.Fields(strings.ToLower(o.Usage()))[skip:], n)
	}
	args, err := r.scalars(n)
	switch {
	case err != nil:
		return nil, err
	case len(args) == 0:
		return []string{""}, nil
	case n.Kind == yaml.SequenceNode:
		return args, nil
	}
	if n.Tag == "!!bool" && (o.NoEffect || slices.Contains(strings.Split(strings.Fields(o.Usage())[skip], "|"), "no")) {
		return []string{FormatBool(strings.EqualFold(args[0], "true"))}, nil
	}
	if o.Value.MaxArgs == skip+1 || args[0] == "" {
		return args, nil
	}
	return splitLine(args[0])
}

func (r *yamlReader[C]) namedArguments(names []string, n *yaml.Node) ([]string, error) {
	if len(names) < 2 {
		return nil, errors.New("give a value, {env: NAME} or {file: PATH}")
	}
	values := map[string]*yaml.Node{}
	for _, pair := range r.pairs(n, 0) {
		values[keyName(pair[0])] = pair[1]
	}
	wrongKeys := fmt.Errorf("give the keys %s", strings.Join(names, ", "))
	var args []string
	for _, name := range names {
		bare := strings.Trim(name, "[].")
		value, given := values[bare]
		if !given && name[0] != '[' {
			return nil, wrongKeys
		}
		if given {
			more, err := r.scalars(value)
			if err != nil {
				return nil, err
			}
			args = append(args, more...)
			delete(values, bare)
		}
	}
	if len(values) > 0 {
		return nil, wrongKeys
	}
	return args, nil
}

// scalars reads one value, or a list of them.
func (r *yamlReader[C]) scalars(n *yaml.Node) ([]string, error) {
	items := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		items = n.Content
	}
	values := make([]string, len(items))
	for i, item := range items {
		var err error
		if values[i], err = r.scalar(r.visit(item)); err != nil {
			return nil, err
		}
	}
	return values, nil
}

func isReference(n *yaml.Node) bool {
	return n.Kind == yaml.MappingNode && len(n.Content) == 2 &&
		(keyName(n.Content[0]) == "env" || keyName(n.Content[0]) == "file")
}

// scalar returns a value as it was typed, so that a password such as 007 or 1e3
// is not read as a number, or fetches the value that {env: NAME} or {file: PATH} names.
func (r *yamlReader[C]) scalar(n *yaml.Node) (string, error) {
	switch {
	case n.Kind == yaml.ScalarNode && (!strings.HasPrefix(n.Tag, "!!") || n.Anchor != "" && n.Value == "" && isNull(n)):
		return "", errors.New("put a value that begins with ! or & in quotes")
	case isNull(n):
		return "", errors.New(`the value is missing: write "" for an empty one`)
	case n.Kind == yaml.ScalarNode:
		return n.Value, nil
	case !isReference(n):
		return "", errors.New("expected a value, {env: NAME} or {file: PATH}")
	}
	// An empty secret would silently turn authentication off, so it is an error.
	name := r.visit(n.Content[1]).Value
	if keyName(n.Content[0]) == "env" {
		if value := os.Getenv(name); value != "" {
			return value, nil
		}
		return "", fmt.Errorf("the environment variable %s is empty or not set", Quote(name))
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join(filepath.Dir(r.file), name)
	}
	text, err := readText(name)
	if text = strings.TrimRight(text, "\r\n"); err == nil && text == "" {
		err = fmt.Errorf("the file %s is empty", Quote(name))
	}
	return text, err
}
