package qtp03

import (
	"bytes"
	"slices"
)

// keyCodes are the bytes that the three keys send.
type keyCodes [lineCount]byte

// line is whose code b is, or -1.
func (c keyCodes) line(b byte) int {
	if b == keyDisabled {
		return -1
	}
	return bytes.IndexByte(c[:], b)
}

// lastOther is the index of the last byte that cannot be a key, or -1.
func (c keyCodes) lastOther(data []byte) int {
	i := len(data) - 1
	for i >= 0 && c.line(data[i]) >= 0 {
		i--
	}
	return i
}

// cutMark removes the answer to endMark from a reply of at least size bytes.
// Key codes can be anywhere, and stay.
func (c keyCodes) cutMark(received []byte, size int, last byte) (reading []byte, found bool) {
	levels := c.lastOther(received)
	if levels < 0 || received[levels] > allLines {
		return nil, false
	}
	mark := c.lastOther(received[:levels])
	if mark < size || received[mark] != last {
		return nil, false
	}
	return slices.Concat(received[:mark], received[mark+1:levels], received[levels+1:]), true
}

// untangle finds the reply of size bytes on which the latest readings, two at
// least, agree. A key code makes the run of code-like bytes that it falls into
// longer, so the shortest of each run is the best guess, and is certain once
// the whole has the right size.
func (c keyCodes) untangle(readings [][]byte, size int) (reply []byte, found bool) {
	newest := len(readings) - 1
	reply = readings[newest]
	for from := newest - 1; from >= 0; from-- {
		if reply, found = c.shortestRuns(reply, readings[from]); !found {
			break
		}
		if len(reply) == size && !slices.ContainsFunc(readings[from:], func(reading []byte) bool {
			_, matched := c.subtract(reading, reply)
			return matched < size
		}) {
			return reply, true
		}
	}
	return nil, false
}

// shortestRuns fails if a and b differ in a byte that cannot be a key.
func (c keyCodes) shortestRuns(a, b []byte) (merged []byte, alike bool) {
	for {
		runA, runB := c.run(a), c.run(b)
		if runA <= runB {
			merged = append(merged, a[:runA]...)
		} else {
			merged = append(merged, b[:runB]...)
		}
		a, b = a[runA:], b[runB:]
		if len(a) == 0 || len(b) == 0 || a[0] != b[0] {
			return merged, len(a) == 0 && len(b) == 0
		}
		merged, a, b = append(merged, a[0]), a[1:], b[1:]
	}
}

func (c keyCodes) run(data []byte) (length int) {
	for length < len(data) && c.line(data[length]) >= 0 {
		length++
	}
	return length
}

// subtract returns the key codes that a reading holds besides the reply, and
// how much of the reply it holds. A reading with anything else in it is
// damaged, and holds neither.
func (c keyCodes) subtract(reading, reply []byte) (keys []byte, matched int) {
	for _, b := range reading {
		switch {
		case matched < len(reply) && b == reply[matched]:
			matched++
		case c.line(b) >= 0:
			keys = append(keys, b)
		default:
			return nil, 0
		}
	}
	return keys, matched
}
