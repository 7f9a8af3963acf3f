package e2e

import (
	"flag"
	"os"
	"testing"
)

// fleetsAtOnce replaces the default of one test per core, since these tests mostly wait.
const fleetsAtOnce = "6"

func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", fleetsAtOnce); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}
