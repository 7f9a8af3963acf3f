package acl

import (
	"fmt"
	"os"
	"strings"

	"github.com/picket-ha/picket/internal/atomicfile"
	"github.com/picket-ha/picket/internal/vfs"
)

// ReadFile parses an ACL file: a line for each user, "user NAME RULE...". As
// in Redis, words are separated by spaces and there is no quoting.
func ReadFile(path string) ([]Definition, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("aclfile: %w", err)
	}
	var definitions []Definition
	for i, line := range strings.Split(strings.TrimPrefix(string(data), "\ufeff"), "\n") {
		words := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' || r == '\r' })
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		if !strings.EqualFold(words[0], "user") {
			return nil, fmt.Errorf("%s:%d: a line must start with \"user\"", path, i+1)
		}
		d := Definition(words[1:])
		if err := d.Check(); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
		definitions = append(definitions, d)
	}
	return definitions, nil
}

// WriteFile replaces an ACL file atomically and durably.
func WriteFile(path string, definitions []Definition) error {
	var text strings.Builder
	for _, d := range definitions {
		fmt.Fprintln(&text, d)
	}
	return atomicfile.Write(vfs.OS{}, path, []byte(text.String()), atomicfile.SecretMode)
}

// String gives d as a line of an ACL file, or of ACL LIST.
func (d Definition) String() string { return "user " + strings.Join(d, " ") }
