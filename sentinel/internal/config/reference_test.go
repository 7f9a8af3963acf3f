package config

import (
	"testing"

	"github.com/picket-ha/picket/internal/reference"
)

func TestReference(t *testing.T) {
	reference.Page(t, "sentinel-directives.md", "Sentinel directives", `
[Configuration](configuration.md) describes the file formats. A directive's YAML key is its
name unless one is shown. A live directive can be changed while the sentinel runs. Use
`+"`SENTINEL SET` for a group's directives and its `quorum`, and `SENTINEL CONFIG SET` for the others.",
		reference.Directives(Table))
}
