package protocol

import (
	"testing"
	"time"
)

func TestPaddedLeaseEndsBeforeDownAfter(t *testing.T) {
	for _, period := range []time.Duration{time.Millisecond, 40 * time.Millisecond, time.Second} {
		lease := PingsPerLease * period
		if padded := WithDrift(lease); padded < lease*105/100 || padded >= PingsPerDownAfter*period {
			t.Errorf("a lease of %v is waited out for %v, and down-after may be %v", lease, padded, PingsPerDownAfter*period)
		}
	}
}
