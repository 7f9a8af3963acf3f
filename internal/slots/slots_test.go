package slots

import "testing"

// The slots are those that Redis 7.0's CLUSTER KEYSLOT gives.
func TestOf(t *testing.T) {
	for key, want := range map[string]int{
		"": 0, "123456789": 12739, "foo": 12182, "bar": 5061,
		"{foo}.x": 12182, "x{bar}{foo}": 5061, "foo{}{bar}": 8363, "foo{{bar}}zap": 4015, "{foo": 13308,
	} {
		if got := Of([]byte(key)); got != want {
			t.Errorf("Of(%q) = %d, want %d", key, got, want)
		}
	}
}
