// Package workload supports tests that compare servers: it makes up commands
// of every data type from a seed, and reads back all that a server holds.
package workload

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// A Generator makes up commands for one connection, which they put into
// transactions and other databases. About one in ten is wrong. None blocks.
type Generator struct {
	random    *rand.Rand
	templates []string
	byChance  bool // effects may depend on chance or on the clock
	queue     [][]string
}

// New returns a generator that uses all commands, also those whose effect
// depends on chance or on the clock. It suits tests of replication.
func New(seed uint64) *Generator {
	g := NewRepeatable(seed)
	g.templates, g.byChance = slices.Concat(repeatable, unrepeatable), true
	return g
}

// NewRepeatable returns a generator whose commands leave any two servers with
// the same data, apart from the exact deadlines of keys.
func NewRepeatable(seed uint64) *Generator {
	return &Generator{random: rand.New(rand.NewPCG(seed, seed)), templates: repeatable}
}

// Next returns the next command.
func (g *Generator) Next() []string {
	if len(g.queue) == 0 {
		g.refill()
	}
	next := g.queue[0]
	g.queue = g.queue[1:]
	return next
}

// InTransaction reports whether the commands so far leave a MULTI open.
func (g *Generator) InTransaction() bool { return len(g.queue) > 0 }

func (g *Generator) refill() {
	switch roll := g.random.IntN(2000); {
	case roll < 2:
		g.queue = append(g.queue, g.command(rare))
	case roll < 100:
		g.queue = append(g.queue, []string{"MULTI"})
		for range g.random.IntN(5) {
			g.queue = append(g.queue, g.command(pick(g, [][]string{g.templates, blocking})))
		}
		g.queue = append(g.queue, []string{pick(g, []string{"EXEC", "EXEC", "EXEC", "EXEC", "EXEC", "DISCARD"})})
	case roll < 200:
		g.queue = append(g.queue, g.script())
	default:
		g.queue = append(g.queue, g.command(g.templates))
	}
}

func (g *Generator) command(templates []string) []string {
	template, keepIntact := strings.CutPrefix(pick(g, templates), "!")
	args := g.expand(nil, template)
	if keepIntact || g.random.IntN(10) > 0 {
		return args
	}
	at := 1 + g.random.IntN(len(args))
	switch mistake := g.random.IntN(4); {
	case at == len(args):
		return append(args, pick(g, junk))
	case mistake == 0:
		return args[:at]
	case mistake == 1:
		return slices.Replace(args, 1, 2, g.expand(nil, "<key>")...)
	default:
		args[max(at, min(2, len(args)-1))] = pick(g, junk)
		return args
	}
}

// expand appends the words of a template. A word is one of:
//
//	<name>    one of the alternatives of that rule
//	#a..b     an integer in that range; text before the # is kept
//	''        the empty string
//	a|b       one of these words
//
// or itself. A prefix repeats it: ? at most once, + up to thrice, * often
// enough to outgrow the compact encodings. An underscore joins words into one.
func (g *Generator) expand(args []string, template string) []string {
	for word := range strings.FieldsSeq(template) {
		times := 1
		if len(word) > 1 && strings.Contains("?+*", word[:1]) && (word[1] == '<' || 'A' <= word[1] && word[1] <= 'Z') {
			times = map[byte]int{'?': g.random.IntN(2), '+': 1 + g.random.IntN(3), '*': 60 + g.random.IntN(140)}[word[0]]
			word = word[1:]
		}
		for range times {
			args = g.expandWord(args, pick(g, strings.Split(word, "|")))
		}
	}
	return args
}

func (g *Generator) expandWord(args []string, word string) []string {
	if alternatives, ok := rules[word]; ok {
		return g.expand(args, pick(g, alternatives))
	}
	if left, right, ok := strings.Cut(word, "_"); ok && !strings.HasSuffix(word, "_RO") {
		return append(args, strings.Join(g.expandWord(g.expandWord(nil, left), right), ""))
	}
	if prefix, limits, ok := strings.Cut(word, "#"); ok && strings.Contains(limits, "..") {
		lowText, highText, _ := strings.Cut(limits, "..")
		low, _ := strconv.Atoi(lowText)
		high, _ := strconv.Atoi(highText)
		return append(args, prefix+strconv.Itoa(low+g.random.IntN(high-low+1)))
	}
	if word == "''" {
		word = ""
	}
	return append(args, word)
}

func pick[T any](g *Generator, choices []T) T { return choices[g.random.IntN(len(choices))] }
