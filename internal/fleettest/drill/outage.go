package drill

import (
	"errors"
	"time"

	"github.com/picket-ha/picket/internal/fleettest"
)

// Outage causes a fault and returns the time from then to the first write that
// is accepted by a primary that one of the sentinels names. It asks each about
// once a millisecond, so the figure holds no client's timeouts.
func Outage(f *fleettest.Fleet, ask []*fleettest.Process, fault func()) time.Duration {
	f.T.Helper()
	var sentinels []*fleettest.Conn
	for _, s := range ask {
		sentinels = append(sentinels, s.Conn())
	}
	start := time.Now()
	fault()
	err := errors.New("no sentinel was asked")
	for time.Since(start) < 2*fleettest.Patience {
		for _, sentinel := range sentinels {
			if err = writeWhereNamed(f, sentinel); err == nil {
				return time.Since(start)
			}
		}
		time.Sleep(time.Millisecond)
	}
	f.T.Fatalf("no write was accepted after the fault: %v", err)
	return 0
}

func writeWhereNamed(f *fleettest.Fleet, sentinel *fleettest.Conn) error {
	addr, err := fleettest.PrimaryAddr(sentinel.Do("SENTINEL", "GET-MASTER-ADDR-BY-NAME", fleettest.Group))
	if err != nil {
		return err
	}
	node := f.At(addr)
	if node == nil || !node.Awake() {
		return errors.New("the sentinel names " + addr + ", which is down")
	}
	_, err = node.Do("SET", "probe", 1)
	return err
}
