package store

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/picket-ha/picket/internal/slots"
)

func TestSlotIndexFollowsEveryChange(t *testing.T) {
	k, random := NewKeyspace(1), rand.New(rand.NewPCG(1, 2))
	k.IndexBySlot()
	defer k.Release()
	anyKey := func() Entry { return k.DB(0).Find(fmt.Appendf(nil, "{%d}%d", random.IntN(3), random.IntN(1500))) }
	for step := range 60000 {
		switch e, other := anyKey(), anyKey(); {
		case step == 30000:
			k.Flush(0)
		case step%5 == 0:
			e.Delete()
		case step%5 == 1 && e.Exists():
			e.SetDeadline(int64(step))
		case step%5 == 2 && e.Exists() && !other.Exists():
			e.MoveTo(&other)
		default:
			e.SetString(make([]byte, random.IntN(300))) // which moves the record
		}
		if step%5000 != 4999 {
			continue
		}
		want := map[int][]string{}
		for e := range k.DB(0).All() {
			want[slots.Of(e.Key())] = append(want[slots.Of(e.Key())], string(e.Key()))
		}
		for slot := range slots.Count {
			var got []string
			for key := range k.DB(0).KeysOfSlot(slot) {
				got = append(got, string(key))
			}
			slices.Sort(got)
			if slices.Sort(want[slot]); !slices.Equal(got, want[slot]) || k.DB(0).LenOfSlot(slot) != len(got) {
				t.Fatalf("step %d: slot %d lists %d keys and counts %d, want %d", step, slot, len(got), k.DB(0).LenOfSlot(slot), len(want[slot]))
			}
		}
	}
}
