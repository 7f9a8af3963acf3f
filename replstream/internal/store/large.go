package store

import (
	"fmt"
	"math/bits"
	"os"

	"golang.org/x/sys/unix"
)

const (
	// A block above this size has a mapping of its own. The system allows too
	// few mappings for smaller ones to have the same.
	maxSharedBlock = chunkBytes / 4
	// maxWarmBytes is how much freed memory stays resident for reuse.
	maxWarmBytes = 2 * chunkBytes
)

// largeBlocks allocates what is too large for a slab, in whole pages of the
// system, so that each block can be given back by itself.
type largeBlocks struct {
	blocks     registry[[]byte]
	chunks     [][]byte
	uncarved   []byte           // the rest of the newest chunk
	warm, cold map[int][][]byte // freed blocks by size: resident, and given back

	liveBytes, warmBytes int
}

func (l *largeBlocks) alloc(size int) (number uint32) {
	step := os.Getpagesize()
	if size <= maxSharedBlock {
		step = max(step, 1<<(bits.Len(uint(size))-4)) // few sizes, so that freed blocks find takers
	}
	size = (size + step - 1) / step * step
	l.liveBytes += size

	var block []byte
	switch {
	case size > maxSharedBlock:
		block = mapMemory(size)
	case len(l.warm[size]) > 0:
		block = take(l.warm, size)
		l.warmBytes -= size
	case len(l.cold[size]) > 0:
		block = take(l.cold, size)
	default:
		if len(l.uncarved) < size {
			l.uncarved = mapMemory(chunkBytes)
			l.chunks = append(l.chunks, l.uncarved)
		}
		block, l.uncarved = l.uncarved[:size:size], l.uncarved[size:]
	}
	return l.blocks.add(block)
}

func take(bySize map[int][][]byte, size int) []byte {
	blocks := bySize[size]
	bySize[size] = blocks[:len(blocks)-1]
	return blocks[len(blocks)-1]
}

func (l *largeBlocks) free(number uint32) {
	block := l.blocks.remove(number)
	size := len(block)
	l.liveBytes -= size
	if l.warm == nil {
		l.warm, l.cold = map[int][][]byte{}, map[int][][]byte{}
	}
	switch {
	case size > maxSharedBlock:
		unmapMemory(block)
	case l.warmBytes+size <= maxWarmBytes:
		l.warm[size] = append(l.warm[size], block)
		l.warmBytes += size
	default:
		giveBack(block)
		l.cold[size] = append(l.cold[size], block)
	}
}

// mappings lists all that there is to unmap.
func (l *largeBlocks) mappings() [][]byte {
	all := l.chunks
	for _, block := range l.blocks.items {
		if len(block) > maxSharedBlock {
			all = append(all, block)
		}
	}
	return all
}

// mapMemory ends the process when memory runs out, as the Go runtime does.
func mapMemory(size int) []byte {
	memory, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		panic(fmt.Sprintf("store: out of memory (%v); set maxmemory below what the system allows", err))
	}
	return memory
}

// unmapMemory works in the background, since it takes time in proportion to the size.
func unmapMemory(mappings ...[]byte) {
	if len(mappings) == 0 {
		return
	}
	go func() {
		for _, memory := range mappings {
			_ = unix.Munmap(memory) // fails only for memory that is not mapped
		}
	}()
}

// giveBack lets the system drop the contents of memory that stays mapped.
func giveBack(memory []byte) {
	_ = unix.Madvise(memory, unix.MADV_DONTNEED) // if refused, it only stays resident
}
