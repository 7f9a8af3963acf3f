package store

import "iter"

// listedBytes is an element's ref, with its share of the tree.
const listedBytes = 10

// A blobList is the object of a list.
type blobList struct {
	mem      *arena
	elements sequence[ref]
	readers  []*sequenceReader
}

func (l *blobList) len() int { return l.elements.len() }

func (l *blobList) insert(i int, element []byte) {
	l.elements.insert(i, l.mem.newBlob(element))
	l.mem.usedBytes += listedBytes
}

func (l *blobList) removeRange(start, end int) {
	for ; end > start; end-- {
		l.free(l.elements.remove(end - 1))
		l.mem.usedBytes -= listedBytes
	}
}

func (l *blobList) free(block ref) {
	keep(l.readers, block, l.mem.blob(block))
	l.mem.free(block)
}

func (l *blobList) sampleBytes(n int) (size int) {
	l.elements.walk(0, n, false, func(block ref) bool {
		size += l.mem.capacity(block) + listedBytes
		return true
	})
	return size
}

func (l *blobList) clone(into *arena) object {
	clone := &blobList{mem: into}
	l.elements.walk(0, l.len(), false, func(block ref) bool {
		clone.insert(clone.len(), l.mem.blob(block))
		return true
	})
	return clone
}

func (l *blobList) dismantle(budget int) bool {
	l.removeRange(max(0, l.len()-budget), l.len())
	return l.len() == 0
}

// A List is a sequence of strings. Any position is reached in logarithmic time.
type List struct{ *Entry }

// List views a key that is a list or does not exist.
func (e *Entry) List() List { return List{e} }

func (l List) blobs() *blobList { return l.object().(*blobList) }

// At returns the element at a position.
func (l List) At(i int) []byte { return l.db.mem.blob(l.blobs().elements.at(i)) }

// Insert puts an element at a position from zero to the length. The element
// may be borrowed from this very list.
func (l List) Insert(i int, element []byte) {
	if !l.Exists() {
		l.setObject(TypeList, &blobList{mem: &l.db.mem})
	}
	l.edit()
	l.blobs().insert(i, element)
}

// Replace overwrites the element at a position.
func (l List) Replace(i int, element []byte) {
	l.edit()
	blobs := l.blobs()
	blobs.free(blobs.elements.at(i))
	blobs.elements.set(i, l.db.mem.newBlob(element))
}

// RemoveRange removes the positions from start up to end. The key remains even
// if nothing is left in it.
func (l List) RemoveRange(start, end int) {
	if start < end {
		l.edit()
		l.blobs().removeRange(start, end)
	}
}

// Range yields the elements from position start up to end, or the same ones backwards.
func (l List) Range(start, end int, backwards bool) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if start < end {
			l.blobs().elements.walk(start, end, backwards, func(block ref) bool { return yield(l.db.mem.blob(block)) })
		}
	}
}
