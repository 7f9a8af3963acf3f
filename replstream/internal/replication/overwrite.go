package replication

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/picket-ha/picket/internal/protocol"
	"github.com/picket-ha/picket/internal/supervision"
)

// This file guards a replica's data against a full sync. supervision/overwrite.go
// decides which one it takes.

func (f *follower) judgeFullSync() (verdict supervision.FullSync, own protocol.Position, err error) {
	err = f.withLink(f.link, func() error {
		verdict, own = f.node.JudgeFullSync(f.source, f.Engine.Keys() > 0), protocol.Position{History: f.stream.id, Offset: f.stream.offset()}
		return nil
	})
	return verdict, own, err
}

// requestStream sends PSYNC. A Picket source is first told whether a full sync
// is welcome, which spares it a snapshot that would be refused.
func (f *follower) requestStream(q request) (syncReply, error) {
	var verdict supervision.FullSync
	var err error
	if f.source.History.ID != "" {
		if verdict, _, err = f.judgeFullSync(); err != nil {
			return syncReply{}, err
		}
	}
	commands := [][]string{{"PSYNC", q.id, strconv.FormatInt(q.offset+1, 10)}}
	if verdict.Wish != supervision.Undecided {
		commands = [][]string{{"REPLCONF", wishOption, string(verdict.Wish)}, commands[0]}
	}
	if err := f.send(commands...); err != nil {
		return syncReply{}, err
	}
	var reply string
	for range commands {
		if reply, err = f.readLine(); err != nil {
			return syncReply{}, err
		}
	}
	if verdict.Refusal != nil && reply[0] == '-' {
		return syncReply{}, verdict.Refusal
	}
	return parseSyncReply(reply, q)
}

// prepareOverwrite judges the full sync that is really coming, and sets aside
// the data that it would lose. After an error the data must stay.
func (f *follower) prepareOverwrite(start syncReply) error {
	if start.id != f.source.History.ID {
		f.source.History = protocol.History{ID: start.id}
	}
	f.source.Offset = start.offset
	verdict, own, err := f.judgeFullSync()
	if err != nil || verdict.Refusal != nil || !verdict.SetAside {
		return cmp.Or(err, verdict.Refusal)
	}
	// A source may give up while a large copy is written; the next try need not repeat it.
	var done bool
	if err := f.withLink(f.link, func() error { done = f.setAsideAt == own; return nil }); err != nil || done {
		return err
	}
	path, err := f.Disk.SetAside(f.ctx)
	if err != nil {
		return fmt.Errorf("this node holds data that its source may lack, and takes no full sync until that is set aside: %w", err)
	}
	f.Log.Warn("set aside data that the full sync would have lost", "file", path, "history", own.History, "offset", own.Offset)
	return f.withLink(f.link, func() error { f.setAsideAt = own; return nil })
}
