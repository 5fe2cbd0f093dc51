package a402

import (
	"slices"
	"strings"
)

// mostDoubts ends the wait for two histories alike, which a flood of alarms would make endless.
const mostDoubts = 3 * tries

// scrutiny looks for a heading that noise has taken without a trace. A mark
// that is set from such a history skips an alarm, or has an old one come anew.
type scrutiny struct {
	// usual is the fewest lines that an entry has had, or 0.
	usual int
	// doubted is the last history that was set aside, and doubts counts those in a row.
	doubted []entry
	doubts  int
}

// passes is whether a history may be acted on. An odd one that matters has to
// come twice alike, as some alarms do have more lines than others, or a new text.
func (s *scrutiny) passes(l *listing, matters bool, texts map[int]string) bool {
	entries, ended := l.alarms()
	if !ended && len(entries) > 0 {
		entries = entries[:len(entries)-1]
	}
	// Text before the first heading may be all that is left of an entry.
	whole := append([]entry{{lines: l.loose}}, entries...)
	odd := s.odd(entries, texts) || filled(l.loose) > 0
	if !odd || !matters || slices.EqualFunc(whole, s.doubted, entry.equal) || s.doubts == mostDoubts {
		s.doubted, s.doubts = nil, 0
		return true
	}
	s.doubted = whole
	s.doubts++
	return false
}

// odd is whether an entry may have swallowed the remains of the next.
func (s *scrutiny) odd(entries []entry, texts map[int]string) bool {
	for _, e := range entries {
		if lines := filled(e.lines); lines > 0 && (s.usual == 0 || lines < s.usual) {
			s.usual = lines
		}
	}
	return slices.ContainsFunc(entries, func(e entry) bool {
		text, known := texts[e.number]
		return filled(e.lines) > s.usual || known && text != e.text() || strings.Contains(e.text(), "MESS.")
	})
}

func (e entry) equal(other entry) bool {
	return e.number == other.number && e.at.Equal(other.at) && e.text() == other.text()
}

func filled(lines []string) (n int) {
	for _, line := range lines {
		if strings.TrimSpace(line) != "" {
			n++
		}
	}
	return n
}
