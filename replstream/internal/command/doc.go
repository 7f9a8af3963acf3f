// Package command runs clients' commands against a node's data.
//
// An [Engine] owns the keyspace and the one lock that puts all commands in a
// total order. A connection's pipelined batch takes that lock once. The engine
// knows nothing of replication or files. Its owner, in order:
//
//  1. calls [New] with the [Hooks] by which it refuses commands, receives their
//     effects and holds back their replies;
//  2. adds its own commands with [Engine.Register];
//  3. makes a server from [Engine.Role] and passes it to [Engine.Attach];
//  4. keeps [Engine.Run] running, which expires and evicts keys;
//  5. calls [Engine.Close] once the server has stopped.
//
// Unless its comment says otherwise, any other method of an Engine or of what
// it returns is called with the lock held: from a handler or a hook, or
// between [Engine.Lock] and [Engine.Unlock].
//
// Each family of commands has a file that starts with its rows of the command
// table. A handler checks all that can fail before it changes anything, reports
// each change with Session.modified, and returns an error only if it has
// written no reply. A command that changed something reaches replicas as it was
// sent, unless its handler calls Session.propagate with other commands.
package command
