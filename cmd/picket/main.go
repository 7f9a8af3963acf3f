// Picket keeps a Redis-protocol service writable and its data whole when machines
// fail. Run "picket --help" for its commands.
package main

import (
	"os"

	"github.com/picket-ha/picket/cmd/picket/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args, os.Stdout, os.Stderr))
}
