// Package transcript runs the tests of the pure packages. A transcript is a
// text file of commands, each followed by a line of dashes, its expected
// output, and a blank line. Lines that start with # are comments.
//
// `go test -update` rewrites the outputs; review the diff.
package transcript

import (
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

const separator = "\n----\n"

var update = flag.Bool("update", false, "rewrite the expected output of transcripts")

// Command is one line: a name, and arguments of the form key=value or key.
type Command struct {
	Name string
	t    *testing.T
	args map[string]string
}

// Has reports whether the argument is given.
func (c Command) Has(key string) bool {
	_, ok := c.args[key]
	return ok
}

// String is the argument's value, or empty.
func (c Command) String(key string) string { return c.args[key] }

// Int is the argument as a number, or otherwise if it is not given.
func (c Command) Int(key string, otherwise int) int { return parse(c, key, otherwise, strconv.Atoi) }

// Duration is the argument as a duration, or otherwise if it is not given.
func (c Command) Duration(key string, otherwise time.Duration) time.Duration {
	return parse(c, key, otherwise, time.ParseDuration)
}

func parse[T any](c Command, key string, otherwise T, convert func(string) (T, error)) T {
	if !c.Has(key) {
		return otherwise
	}
	v, err := convert(c.args[key])
	if err != nil {
		c.t.Fatalf("%s: %s: %v", c.Name, key, err)
	}
	return v
}

// Run plays each testdata/*.txt as a subtest. start returns the function that
// runs the commands of one file, and gives their lines of output.
func Run(t *testing.T, start func(t *testing.T) func(Command) []string) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no transcripts in testdata")
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txt"), func(t *testing.T) { play(t, file, start(t)) })
	}
}

func play(t *testing.T, file string, run func(Command) []string) {
	data, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	blocks := strings.Split(strings.TrimSpace(string(data)), "\n\n")
	for i, block := range blocks {
		script, want, _ := strings.Cut(block+"\n", separator)
		var lines []string
		for line := range strings.Lines(script) {
			if words := strings.Fields(line); len(words) > 0 && !strings.HasPrefix(line, "#") {
				c := Command{Name: words[0], t: t, args: make(map[string]string)}
				for _, word := range words[1:] {
					key, value, _ := strings.Cut(word, "=")
					c.args[key] = value
				}
				lines = append(lines, run(c)...)
			}
		}
		got := strings.Join(lines, "\n")
		if got != strings.TrimSpace(want) && !*update {
			t.Fatalf("%s\n---- got\n%s\n---- want\n%s", script, got, want)
		}
		blocks[i] = strings.TrimSpace(strings.TrimSpace(script) + separator + got)
	}
	if *update {
		if err := os.WriteFile(file, []byte(strings.Join(blocks, "\n\n")+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}
