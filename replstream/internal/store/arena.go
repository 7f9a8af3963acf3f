package store

import "encoding/binary"

// A ref names a block of an arena: its offset in units of blockAlign or, with
// refLarge set, its number among the large blocks. Zero names nothing.
type ref uint64

const (
	refBits      = 36
	refLarge ref = 1 << (refBits - 1)

	blockAlign    = 8
	maxSmallBlock = 16 << 10
	pageBytes     = 64 << 10
	chunkBytes    = 4 << 20
	pagesPerChunk = chunkBytes / pageBytes
	maxChunks     = int(refLarge / (chunkBytes / blockAlign))

	// warmPages is how many empty pages stay resident, so that a key that comes
	// and goes does not cost a system call each time.
	warmPages = 16
	// pagesPerTrim keeps a step of trim to a fraction of a millisecond.
	pagesPerTrim = 4
)

// classBytes lists the block sizes, which lie at most an eighth apart.
// classOf maps a size, in units of blockAlign, to the first that holds it.
var classBytes, classOf = sizeClasses()

func sizeClasses() (sizes []int, index [maxSmallBlock/blockAlign + 1]uint8) {
	unit := 0
	for size, step := blockAlign, blockAlign; size <= maxSmallBlock; size += step {
		for ; unit*blockAlign <= size; unit++ {
			index[unit] = uint8(len(sizes))
		}
		sizes = append(sizes, size)
		if size == 16*step {
			step *= 2
		}
	}
	return sizes, index
}

// A page is cut into blocks of one size class.
type page struct {
	class    uint8
	live     uint16 // blocks in use
	carved   uint16 // blocks ever handed out; the rest have not been touched
	nextFree uint16 // 1 + the offset, in units, of the first freed block
	openAt   int32  // position in arena.open[class], while it has room
}

// An arena is a slab allocator over anonymous mappings.
type arena struct {
	chunks     []*[chunkBytes]byte // chunk 0 stays unmapped, so that no ref is zero
	pages      []page
	open       [][]uint32 // by class: pages that have room
	warm, cold []uint32   // empty pages: resident, and returned to the system
	large      largeBlocks

	usedBytes  int64 // in blocks, and in the Go structures that index them
	prefetched byte  // keeps the compiler from dropping the loads of prefetch
}

// alloc returns a block of at least size bytes, with arbitrary contents.
func (a *arena) alloc(size int) ref {
	if size > maxSmallBlock {
		block := refLarge | ref(a.large.alloc(size))
		a.usedBytes += int64(a.capacity(block))
		return block
	}
	class := classOf[(size+blockAlign-1)/blockAlign]
	if a.open == nil || len(a.open[class]) == 0 {
		a.openPage(class)
	}
	open := a.open[class]
	number := open[len(open)-1]
	p, blockBytes := &a.pages[number], classBytes[class]

	block := ref(number) * (pageBytes / blockAlign)
	if p.nextFree != 0 {
		block += ref(p.nextFree - 1)
		p.nextFree = binary.LittleEndian.Uint16(a.bytes(block))
	} else {
		block += ref(int(p.carved) * blockBytes / blockAlign)
		p.carved++
	}
	p.live++
	if p.full() {
		a.open[class] = open[:len(open)-1]
	}
	a.usedBytes += int64(blockBytes)
	return block
}

func (p *page) full() bool { return (int(p.live)+1)*classBytes[p.class] > pageBytes }

func (a *arena) free(block ref) {
	a.usedBytes -= int64(a.capacity(block))
	if block&refLarge != 0 {
		a.large.free(uint32(block))
		return
	}
	number := uint32(block / (pageBytes / blockAlign))
	p := &a.pages[number]
	if p.full() {
		a.listOpen(number)
	}
	binary.LittleEndian.PutUint16(a.bytes(block), p.nextFree)
	p.nextFree = uint16(block%(pageBytes/blockAlign)) + 1
	if p.live--; p.live == 0 {
		a.retirePage(number)
	}
}

// bytes returns memory that starts at the block and may run past its end.
func (a *arena) bytes(block ref) []byte {
	if block&refLarge != 0 {
		return a.large.blocks.items[uint32(block)]
	}
	offset := block * blockAlign
	return a.chunks[offset/chunkBytes][offset%chunkBytes:]
}

func (a *arena) capacity(block ref) int {
	if block&refLarge != 0 {
		return len(a.large.blocks.items[uint32(block)])
	}
	return classBytes[a.pages[block/(pageBytes/blockAlign)].class]
}

// resize makes the block hold size bytes and keeps its first keep bytes. It
// moves the block only if that is too small or would be largely wasted.
func (a *arena) resize(block ref, size, keep int) ref {
	capacity := a.capacity(block)
	if size <= capacity && size >= capacity-capacity/3 {
		return block
	}
	if size > maxSmallBlock && size > capacity && keep >= capacity/2 {
		size += size / 4 // repeated appends must not copy the value each time
	}
	moved := a.alloc(size)
	copy(a.bytes(moved), a.bytes(block)[:keep])
	a.free(block)
	return moved
}

func (a *arena) openPage(class uint8) {
	if len(a.warm) == 0 && len(a.cold) == 0 {
		a.mapChunk()
	}
	var number uint32
	if len(a.warm) > 0 {
		number = pop(&a.warm)
	} else if number = pop(&a.cold); a.usedBytes > chunkBytes { // a small database may never fill the page
		populate(a.pageMemory(number))
	}
	a.pages[number] = page{class: class}
	a.listOpen(number)
}

func (a *arena) pageMemory(number uint32) []byte {
	return a.bytes(ref(number) * (pageBytes / blockAlign))[:pageBytes]
}

func (a *arena) listOpen(number uint32) {
	p := &a.pages[number]
	p.openAt = int32(len(a.open[p.class]))
	a.open[p.class] = append(a.open[p.class], number)
}

func (a *arena) retirePage(number uint32) {
	p := &a.pages[number]
	if last := pop(&a.open[p.class]); last != number {
		a.open[p.class][p.openAt] = last
		a.pages[last].openAt = p.openAt
	}
	a.warm = append(a.warm, number)
}

// trim gives a few surplus pages back, and reports whether there were any. It
// is no part of free, because blocks that are freed in random order leave all
// their pages empty at nearly the same moment.
func (a *arena) trim() bool {
	surplus := len(a.warm) - warmPages
	for range min(surplus, pagesPerTrim) {
		number := pop(&a.warm)
		giveBack(a.pageMemory(number))
		a.cold = append(a.cold, number)
	}
	return surplus > 0
}

func (a *arena) mapChunk() {
	if a.chunks == nil {
		a.chunks = make([]*[chunkBytes]byte, 1)
		a.pages = make([]page, pagesPerChunk)
		a.open = make([][]uint32, len(classBytes))
	}
	if len(a.chunks) == maxChunks {
		panic("store: a database holds at most 256 GiB of small values; set maxmemory below that")
	}
	a.chunks = append(a.chunks, (*[chunkBytes]byte)(mapMemory(chunkBytes)))
	first := len(a.pages)
	a.pages = append(a.pages, make([]page, pagesPerChunk)...)
	for number := len(a.pages) - 1; number >= first; number-- {
		a.cold = append(a.cold, uint32(number))
	}
}

// release gives all memory back.
func (a *arena) release() {
	mappings := a.large.mappings()
	for _, chunk := range a.chunks {
		if chunk != nil {
			mappings = append(mappings, chunk[:])
		}
	}
	*a = arena{}
	unmapMemory(mappings...)
}

// residentBytes estimates the mapped memory that is in use or warm.
func (a *arena) residentBytes() int64 {
	return int64(max(0, len(a.pages)-pagesPerChunk-len(a.cold))*pageBytes + a.large.liveBytes + a.large.warmBytes)
}

// A registry gives Go values numbers, by which mapped memory can name them.
type registry[T any] struct {
	items  []T
	vacant []uint32
}

func (r *registry[T]) add(item T) uint32 {
	if len(r.vacant) == 0 {
		r.items = append(r.items, item)
		return uint32(len(r.items) - 1)
	}
	number := pop(&r.vacant)
	r.items[number] = item
	return number
}

func (r *registry[T]) remove(number uint32) T {
	var zero T
	item := r.items[number]
	r.items[number] = zero
	r.vacant = append(r.vacant, number)
	return item
}

func pop[T any](stack *[]T) T {
	var zero T
	last := len(*stack) - 1
	top := (*stack)[last]
	(*stack)[last] = zero
	*stack = (*stack)[:last]
	return top
}
