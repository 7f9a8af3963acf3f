package command

import (
	"github.com/picket-ha/picket/replstream/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

// A Dataset is a keyspace that no client sees yet. Pass it to Install or Release it.
type Dataset struct{ keyspace *store.Keyspace }

// NewDataset returns an empty dataset. Call it without the lock.
func (e *Engine) NewDataset() *Dataset {
	e.Lock()
	defer e.Unlock()
	e.stampNewKeys()
	d := &Dataset{store.NewKeyspace(e.keyspace.Databases())}
	d.keyspace.NewUsage = e.keyspace.NewUsage
	return d
}

// Load reads a snapshot while the present data goes on serving. Call it
// without the lock. Keep expired keys if a stream of commands is to follow.
func (e *Engine) Load(r *rdb.Reader, keepExpired bool) (*Dataset, error) {
	var now clock
	if !keepExpired {
		now.read()
	}
	d := e.NewDataset()
	if err := serial.Load(d.keyspace, r, now.unixMs); err != nil {
		d.Release()
		return nil, err
	}
	return d, nil
}

// Release frees a dataset that was not installed. It needs no lock.
func (d *Dataset) Release() {
	if d.keyspace != nil {
		d.keyspace.Release()
	}
}

// Install replaces all data with the dataset's.
func (e *Engine) Install(d *Dataset) {
	old := e.keyspace
	for number := range old.Databases() {
		e.replacing(number, d.keyspace.DB(number))
	}
	e.keyspace, d.keyspace = d.keyspace, nil
	old.Release()
	e.invalidateAll()
	e.serveReady()
}
