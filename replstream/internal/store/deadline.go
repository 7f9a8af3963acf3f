package store

import "encoding/binary"

// NoDeadline is the deadline of a key that does not expire.
const NoDeadline = -1

// Deadline returns when the key expires, in Unix milliseconds, or NoDeadline.
func (e *Entry) Deadline() int64 {
	if !e.has(flagDeadline) {
		return NoDeadline
	}
	return int64(binary.LittleEndian.Uint64(e.trailer()))
}

// Expired reports whether the key has a deadline that lies before nowMs.
func (e *Entry) Expired(nowMs int64) bool { return e.has(flagDeadline) && e.Deadline() < nowMs }

// SetDeadline sets or, with NoDeadline, removes the deadline of an existing key.
func (e *Entry) SetDeadline(atMs int64) {
	if atMs == e.Deadline() {
		return
	}
	e.edit()
	if e.has(flagDeadline) {
		e.db.deadlines.remove(e.heapIndex())
	} else {
		e.resizeBody(len(e.body)+trailerBytes, len(e.body))
		e.body[0] |= flagDeadline
	}
	if atMs == NoDeadline {
		e.body[0] &^= flagDeadline
		e.resizeBody(len(e.body)-trailerBytes, len(e.body)-trailerBytes)
		return
	}
	binary.LittleEndian.PutUint64(e.trailer(), uint64(atMs))
	e.db.deadlines.add(deadline{atMs, e.block})
}

func (e *Entry) heapIndex() int { return int(binary.LittleEndian.Uint32(e.body[len(e.body)-4:])) }

type deadline struct {
	atMs  int64
	block ref
}

const (
	deadlineBytes    = 16
	deadlinesPerPage = 1024
	heapArity        = 4
)

// A deadlineHeap orders the keys that expire, soonest first, so that expiry
// needs no sampling. It is paged, so that growing it copies nothing.
type deadlineHeap struct {
	mem   *arena
	pages []*[deadlinesPerPage]deadline
	count int
}

func (h *deadlineHeap) at(i int) *deadline {
	return &h.pages[i/deadlinesPerPage][i%deadlinesPerPage]
}

func (h *deadlineHeap) add(d deadline) {
	if h.count == len(h.pages)*deadlinesPerPage {
		h.pages = append(h.pages, new([deadlinesPerPage]deadline))
	}
	h.count++
	h.mem.usedBytes += deadlineBytes
	h.settle(h.count-1, d)
}

func (h *deadlineHeap) remove(i int) {
	h.count--
	h.mem.usedBytes -= deadlineBytes
	if i < h.count {
		h.settle(i, *h.at(h.count))
	}
	if h.count+2*deadlinesPerPage <= len(h.pages)*deadlinesPerPage {
		pop(&h.pages)
	}
}

// settle fills the hole at i with d, moving it up or down to where it belongs.
func (h *deadlineHeap) settle(i int, d deadline) {
	for i > 0 && h.at((i-1)/heapArity).atMs > d.atMs {
		parent := (i - 1) / heapArity
		h.place(i, *h.at(parent))
		i = parent
	}
	for first := i*heapArity + 1; first < h.count; first = i*heapArity + 1 {
		soonest := first
		for child := first + 1; child < min(first+heapArity, h.count); child++ {
			if h.at(child).atMs < h.at(soonest).atMs {
				soonest = child
			}
		}
		if h.at(soonest).atMs >= d.atMs {
			break
		}
		h.place(i, *h.at(soonest))
		i = soonest
	}
	h.place(i, d)
}

func (h *deadlineHeap) place(i int, d deadline) {
	*h.at(i) = d
	_, body := h.mem.record(d.block)
	binary.LittleEndian.PutUint32(body[len(body)-4:], uint32(i))
}
