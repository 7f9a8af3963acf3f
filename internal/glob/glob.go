// Package glob matches Redis's patterns: * is any run of bytes, ? is any byte,
// [a-c] and [^a-c] are classes, and a backslash escapes the next byte.
//
// Matching neither recurses nor allocates, and takes at most
// len(pattern) × len(subject) steps, where a naive matcher is exponential.
package glob

import "math"

// Text is a string or a byte slice.
type Text interface{ ~string | ~[]byte }

// MaxSteps is the work after which a match gives up and reports false. It is
// a few tens of milliseconds, and out of reach while the product of the two
// lengths is below it.
const MaxSteps = 1 << 24

// Match reports whether all of subject matches pattern.
func Match[P, S Text](pattern P, subject S) bool {
	return match(pattern, subject, false)
}

// MatchFold is Match without regard to ASCII case.
func MatchFold[P, S Text](pattern P, subject S) bool {
	return match(pattern, subject, true)
}

// match backtracks only to the latest star: whatever an earlier star could
// absorb by growing, the latest can absorb too.
func match[P, S Text](pattern P, subject S, fold bool) bool {
	p, s := 0, 0
	afterStar, starEnd := -1, 0
	// One pass over both is always allowed, however long they are.
	steps := min(len(pattern)+len(subject), math.MaxInt-MaxSteps) + MaxSteps
	for s < len(subject) {
		if p < len(pattern) {
			if pattern[p] == '*' {
				if p++; p == len(pattern) {
					return true
				}
				afterStar, starEnd = p, s
				continue
			}
			next, ok := matchByte(pattern, p, subject[s], fold)
			if steps -= next - p; steps < 0 {
				return false
			}
			if ok {
				p, s = next, s+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		starEnd++
		p, s = afterStar, starEnd
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchByte tests c against the element at pattern[p], and returns where the
// next element starts.
func matchByte[P Text](pattern P, p int, c byte, fold bool) (next int, ok bool) {
	switch pattern[p] {
	case '?':
		return p + 1, true
	case '[':
		return matchClass(pattern, p+1, lower(c, fold), fold)
	case '\\':
		if p+1 < len(pattern) {
			p++
		}
	}
	return p + 1, lower(pattern[p], fold) == lower(c, fold)
}

// matchClass lets a class that is never closed run to the pattern's end.
func matchClass[P Text](pattern P, p int, c byte, fold bool) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		from, to := pattern[p], pattern[p]
		switch {
		case from == '\\' && p+1 < len(pattern):
			p++
			from, to = pattern[p], pattern[p]
		case p+2 < len(pattern) && pattern[p+1] == '-':
			p += 2
			from, to = min(from, pattern[p]), max(from, pattern[p])
		}
		ok = ok || lower(from, fold) <= c && c <= lower(to, fold)
	}
	return min(p+1, len(pattern)), ok != negated
}

func lower(c byte, fold bool) byte {
	if fold && 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}
