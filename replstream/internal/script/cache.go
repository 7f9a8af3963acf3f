package script

import (
	"container/list"
	"crypto/sha1"
	"encoding/hex"
)

// The bounds of a Cache.
const (
	maxCachedScripts     = 10_000
	maxCachedSourceBytes = 16 << 20
)

type digest [2 * sha1.Size]byte

func digestOf(body []byte) (d digest) {
	sum := sha1.Sum(body)
	hex.Encode(d[:], sum[:])
	return d
}

// A Cache holds compiled scripts by their SHA-1. When it is full it drops the
// least recently used, and those that came by EVAL before any that were loaded:
// their clients have shown that they can send them again. The zero value is empty.
type Cache struct {
	byDigest          map[digest]*list.Element
	evaluated, loaded list.List // of *Script, the most recently used first
	sourceBytes       int
}

// Len returns the number of scripts.
func (c *Cache) Len() int { return len(c.byDigest) }

// Find returns the script with a SHA-1, in hex of either case, or nil.
func (c *Cache) Find(sha []byte) *Script {
	var d digest
	if len(sha) != len(d) {
		return nil
	}
	for i, b := range sha {
		d[i] = toLower(b)
	}
	return c.use(d)
}

func (c *Cache) use(d digest) *Script {
	element := c.byDigest[d]
	if element == nil {
		return nil
	}
	s := element.Value.(*Script)
	c.listOf(s).MoveToFront(element)
	return s
}

func (c *Cache) listOf(s *Script) *list.List {
	if s.loaded {
		return &c.loaded
	}
	return &c.evaluated
}

// Compile returns the script with this text, which it compiles unless it has it.
func (c *Cache) Compile(body []byte) (*Script, error) {
	d := digestOf(body)
	if s := c.use(d); s != nil {
		return s, nil
	}
	s, err := compileScript(d, string(body))
	if err != nil {
		return nil, err
	}
	for c.Len() >= maxCachedScripts || c.sourceBytes+s.sourceBytes > maxCachedSourceBytes {
		oldest := c.evaluated.Back()
		if oldest == nil {
			oldest = c.loaded.Back()
		}
		c.remove(oldest.Value.(*Script))
	}
	c.add(s)
	return s, nil
}

// Load is Compile for a script that clients will call by its SHA-1.
func (c *Cache) Load(body []byte) (*Script, error) {
	s, err := c.Compile(body)
	if err == nil && !s.loaded {
		c.remove(s)
		s.loaded = true
		c.add(s)
	}
	return s, err
}

func (c *Cache) add(s *Script) {
	if c.byDigest == nil {
		c.byDigest = map[digest]*list.Element{}
	}
	c.byDigest[s.digest] = c.listOf(s).PushFront(s)
	c.sourceBytes += s.sourceBytes
}

func (c *Cache) remove(s *Script) {
	c.listOf(s).Remove(c.byDigest[s.digest])
	delete(c.byDigest, s.digest)
	c.sourceBytes -= s.sourceBytes
}

// Flush drops all scripts.
func (c *Cache) Flush() { *c = Cache{} }
