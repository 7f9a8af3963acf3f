package pickettest_test

import (
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/picket-ha/picket/pickettest"
)

func TestOrderSurvivesACrash(t *testing.T) {
	fleet := pickettest.Start(t)
	client := redis.NewClient(&redis.Options{Addr: fleet.Addr()})
	defer client.Close()

	client.Set(t.Context(), "order", "paid", 0)
	fleet.Kill(fleet.Primary())

	if got, err := client.Get(t.Context(), "order").Result(); got != "paid" {
		t.Fatalf("after the failover, the order is %q: %v", got, err)
	}
}
