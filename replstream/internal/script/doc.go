// Package script runs Lua scripts as Redis does. It knows nothing of keys or
// clients: a script's commands go to a [Host], and come back as RESP.
//
// A [Cache] compiles scripts and keeps them. A [VM] runs them, one at a time.
// Neither is safe for concurrent use.
//
// The parser, compiler and interpreter are gopher-lua's. The libraries are this
// package's own, for two reasons: scripts depend on how Lua 5.1 converts numbers
// and matches patterns, and every function that can loop or allocate has to
// answer to the watchdog, which is what keeps a script from taking the node down.
package script
