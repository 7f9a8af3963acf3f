package glob_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/picket-ha/picket/internal/fleettest"
	"github.com/picket-ha/picket/internal/glob"
)

func TestAgreesWithRedis(t *testing.T) {
	redis := fleettest.NewLab(t).NewNode(fleettest.Redis, "redis").Start().Conn()
	random := rand.New(rand.NewPCG(1, 2))
	word := func(alphabet string, longest int) string {
		w := make([]byte, 1+random.IntN(longest))
		for i := range w {
			w[i] = alphabet[random.IntN(len(alphabet))]
		}
		return string(w)
	}
	var keys []string
	for range 200 {
		keys = append(keys, word(`aabc-]^\`, 3))
	}
	slices.Sort(keys)
	keys = slices.Compact(keys)
	_, err := redis.Do(fleettest.SetAll(keys)...)
	fleettest.Check(t, err)
	for range 3000 {
		pattern := word(`abc**?[[]]^-\`, 7)
		reply, err := redis.Do("KEYS", pattern)
		fleettest.Check(t, err)
		got := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return !glob.Match(pattern, key) })
		if want := slices.Sorted(slices.Values(reply.Strings())); !slices.Equal(got, want) {
			t.Fatalf("%q matches %q, and in Redis %q", pattern, got, want)
		}
	}
}
