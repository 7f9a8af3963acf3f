package command

import (
	"github.com/picket-ha/picket/internal/rdb"
	"github.com/picket-ha/picket/replstream/internal/store"
	"github.com/picket-ha/picket/replstream/internal/store/serial"
)

// A Dataset is a keyspace that no client sees yet. Pass it to Install or Release it.
type Dataset struct {
	keyspace     *store.Keyspace
	installShard func() // nil if the data says nothing of a shard
}

// NewDataset returns an empty dataset. Call it without the lock.
func (e *Engine) NewDataset() *Dataset {
	e.Lock()
	defer e.Unlock()
	return e.newDataset()
}

func (e *Engine) newDataset() *Dataset {
	e.stampNewKeys()
	d := &Dataset{keyspace: store.NewKeyspace(e.keyspace.Databases())}
	if e.cluster != nil {
		d.keyspace.IndexBySlot()
	}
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
	err := serial.Load(d.keyspace, r, now.unixMs)
	if err == nil && e.cluster != nil {
		d.installShard, err = e.cluster.Parse(r.Aux()[auxShard])
	}
	if err != nil {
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
	if d.installShard != nil {
		d.installShard()
	}
	e.invalidateAll()
	e.serveReady()
}

// AddAux adds the auxiliary fields that a snapshot of this moment needs.
func (e *Engine) AddAux(aux map[string]string) {
	if e.cluster != nil {
		aux[auxShard] = e.cluster.Describe()
	}
}
