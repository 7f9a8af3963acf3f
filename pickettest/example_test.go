package pickettest_test

import (
	"context"
	"fmt"
	"log"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/pickettest"
)

// A counter goes through a crash and a switchover, behind the proxy.
func Example() {
	t := &standIn{} // in a test, this is the *testing.T
	defer func() { t.end() }()

	fleet := pickettest.Start(t)
	client := redis.NewClient(&redis.Options{Addr: fleet.Addr()})
	defer client.Close()
	ctx := context.Background()
	fmt.Println("at first:", client.Incr(ctx, "visits").Val())

	old := fleet.Primary()
	fleet.Kill(old)
	fmt.Println("replaced:", fleet.Primary() != old)
	fmt.Println("after the crash:", client.Incr(ctx, "visits").Val())

	fleet.Restart(old)
	fleet.Switchover()
	fmt.Println("after the switchover:", client.Incr(ctx, "visits").Val())
	// Output:
	// at first: 1
	// replaced: true
	// after the crash: 2
	// after the switchover: 3
}

// standIn takes the place of a *testing.T, which an example does not have.
type standIn struct{ end func() }

func (*standIn) Helper()                           {}
func (s *standIn) Cleanup(f func())                { s.end = f }
func (*standIn) Failed() bool                      { return false }
func (*standIn) Logf(format string, args ...any)   { log.Printf(format, args...) }
func (*standIn) Fatalf(format string, args ...any) { log.Panicf(format, args...) }
