package command

import (
	"slices"

	"github.com/picket-ha/picket/internal/resp"
	"github.com/picket-ha/picket/replstream/internal/store"
)

// An lcsRun is a stretch of the subsequence that is unbroken in both strings.
type lcsRun struct{ startA, startB, length int }

func lcs(s *Session, args [][]byte) error {
	a, errA := s.typed(args[1], store.TypeString)
	b, errB := s.typed(args[2], store.TypeString)
	if errA != nil || errB != nil {
		return errorf("The specified keys must contain string values")
	}
	var wantLength, wantIndexes, wantRunLengths bool
	var shortestRun int64
	for rest := options(args[3:]); rest.more(); {
		var err error
		switch {
		case rest.flag("len"):
			wantLength = true
		case rest.flag("idx"):
			wantIndexes = true
		case rest.flag("withmatchlen"):
			wantRunLengths = true
		case rest.with("minmatchlen", 1):
			shortestRun, err = parseInt(rest.next())
		default:
			err = errSyntax
		}
		if err != nil {
			return err
		}
	}
	if wantLength && wantIndexes {
		return errorf("If you want both the length and indexes, please just use IDX.")
	}
	if int64(a.Len()+1)*int64(b.Len()+1) > s.maxStringBytes()/4 {
		return errorf("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len")
	}

	runs := commonRuns(a.Bytes(), b.Bytes())
	var common []byte
	for _, run := range slices.Backward(runs) {
		common = append(common, a.Bytes()[run.startA:][:run.length]...)
	}
	switch {
	case wantLength:
		return s.count(len(common))
	case wantIndexes:
		s.Map(2)
		s.BulkString("matches")
		s.replyRuns(runs, shortestRun, wantRunLengths)
		s.BulkString("len")
		return s.count(len(common))
	}
	s.Bulk(common)
	return nil
}

func (s *Session) replyRuns(runs []lcsRun, shortest int64, withLengths bool) {
	runs = slices.DeleteFunc(runs, func(run lcsRun) bool { return int64(run.length) < shortest })
	s.Array(len(runs))
	for _, run := range runs {
		mark, items := s.Len(), 2
		for _, start := range []int{run.startA, run.startB} {
			s.Array(2)
			s.Int(int64(start))
			s.Int(int64(start + run.length - 1))
		}
		if withLengths {
			s.Int(int64(run.length))
			items++
		}
		s.InsertHeader(mark, resp.KindArray, items)
	}
}

// commonRuns returns a longest common subsequence, last run first.
func commonRuns(a, b []byte) (runs []lcsRun) {
	// best[i*width+j] is the answer's length for a[:i] and b[:j].
	width := len(b) + 1
	best := make([]uint32, (len(a)+1)*width)
	for i := range a {
		above, row := best[i*width:], best[(i+1)*width:]
		for j := range b {
			if a[i] == b[j] {
				row[j+1] = above[j] + 1
			} else {
				row[j+1] = max(above[j+1], row[j])
			}
		}
	}
	for i, j := len(a), len(b); i > 0 && j > 0; {
		length := 0
		for ; i > 0 && j > 0 && a[i-1] == b[j-1]; i, j = i-1, j-1 {
			length++
		}
		switch {
		case length > 0:
			runs = append(runs, lcsRun{i, j, length})
		case best[(i-1)*width+j] > best[i*width+j-1]:
			i--
		default:
			j--
		}
	}
	return runs
}
