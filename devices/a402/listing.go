package a402

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// idle stands for the idle message, ATT, where a number is expected.
	idle = -1

	longestLine = 160
	mostLines   = 20
	// An entry is a heading and at most eight lines, and two whole listings
	// may follow each other. Anything longer is a line that babbles.
	longestEntry = 1024
	mostEntries  = 2*mostHistory + 2
)

var (
	headingPattern = regexp.MustCompile(`(?i)MESS\.?\s*(\d{1,5}|ATT\.?)\s*(LIN\.?\s*\d*)?\s*` +
		`<\s*(\d{1,2})\s*/\s*(\d{1,2})\s*/\s*(\d{1,4})\s*-\s*(\d{1,2})\s*:\s*(\d{1,2})(?::\d{1,2})?\s*>`)
	// remnantPattern is what is left of a heading that was damaged.
	remnantPattern = regexp.MustCompile(`MESS.*<\s*\d+\s*/|<\s*\d+\s*/\s*\d+\s*/\s*\d+\s*-|-\s*\d+:\s*\d+\s*>`)
	// smudgePattern has 0 for a control byte, where a heading may have had a digit.
	smudgePattern = regexp.MustCompile(`(?i)MESS\.?(\0+\d\d?|\d\0+\d|\d\d?\0)\0*[^\d\0]|<[^>]*\0[^>]*>`)
)

// entry is a heading and the lines below it.
type entry struct {
	number int
	// display is a print of the display, as against an alarm.
	display bool
	// at holds the fields of the device's clock, as UTC. It is zero if they are no date.
	at    time.Time
	lines []string
}

// text is an alarm's wording, on one line.
func (e entry) text() string {
	var parts []string
	for _, line := range e.lines {
		if strings.Trim(line, ". ") != "" {
			parts = append(parts, strings.TrimSpace(line))
		}
	}
	return strings.Join(parts, " ")
}

// screen is the rows of a display, of which only the first can be blank.
func (e entry) screen() string {
	const displayRows = 2
	rows := slices.Clone(e.lines)
	for len(rows) > 0 && rows[len(rows)-1] == "" {
		rows = rows[:len(rows)-1]
	}
	if len(rows) > displayRows {
		rows = slices.DeleteFunc(rows, func(row string) bool { return row == "" })
	}
	return strings.Join(rows, "\n")
}

// listing is what the device has printed, taken apart as the bytes arrive.
type listing struct {
	entries []entry
	// loose is the lines before the first heading.
	loose []string
	// damaged is whether an entry may have been lost.
	damaged bool

	// line is as it is read, and marked the same with a 0 for each control byte.
	line, marked []byte
	// lineEnd is the byte that has just ended a line, and may be half of a pair.
	lineEnd      byte
	sinceHeading int
}

func (l *listing) feed(data []byte) {
	for _, b := range data {
		l.sinceHeading = min(l.sinceHeading+1, longestEntry)
		switch {
		case b == '\r' || b == '\n' || b == '\f':
			if l.lineEnd != 0 && l.lineEnd != b {
				l.lineEnd = 0
				continue
			}
			l.take(strings.TrimRight(string(l.line), " "))
			l.line, l.marked, l.lineEnd = l.line[:0], l.marked[:0], b
			continue
		case len(l.marked) == 2*longestLine:
		case b < ' ':
			l.marked = append(l.marked, 0)
		default:
			l.marked = append(l.marked, min(b, '~'))
		}
		switch {
		case b == '\t':
			b = ' '
		case b < ' ':
			continue
		case b > '~':
			b = '?' // The manual has no table of its Cyrillic characters.
		}
		if l.lineEnd = 0; len(l.line) < longestLine {
			l.line = append(l.line, b)
		}
	}
}

func (l *listing) take(line string) {
	if e, before, after, ok := parseHeading(line); ok && len(l.entries) < mostEntries {
		l.entries, l.sinceHeading = append(l.entries, e), 0
		l.damaged = l.damaged || before != "" || smudgePattern.Match(l.marked)
		if line = after; line == "" {
			return
		}
	} else if remnantPattern.MatchString(line) {
		l.damaged = true
		return
	}
	lines := &l.loose
	if len(l.entries) > 0 {
		lines = &l.entries[len(l.entries)-1].lines
	}
	if len(*lines) < mostLines {
		*lines = append(*lines, line)
	}
}

// parseHeading also returns whatever else is on the heading's line.
func parseHeading(line string) (e entry, before, after string, ok bool) {
	match := headingPattern.FindStringSubmatch(line)
	if match == nil {
		return entry{}, "", "", false
	}
	field := func(i int) int {
		n, err := strconv.Atoi(match[i])
		if err != nil {
			return idle
		}
		return n
	}
	e = entry{number: field(1), at: stamp(field(3), field(4), field(5), field(6), field(7))}
	e.display = match[2] != "" || e.number == idle
	before, after, _ = strings.Cut(line, match[0])
	return e, strings.TrimSpace(before), strings.TrimSpace(after), e.number <= lastMessage
}

func stamp(day, month, year, hour, minute int) time.Time {
	switch {
	case year < 80:
		year += 2000
	case year < 100:
		year += 1900
	}
	at := time.Date(year, time.Month(month), day, hour, minute, 0, 0, time.UTC)
	if at.Day() != day || int(at.Month()) != month || at.Hour() != hour || at.Minute() != minute {
		return time.Time{}
	}
	return at
}

// midLine is whether the last line has not been ended.
func (l *listing) midLine() bool {
	return slices.ContainsFunc(l.line, func(b byte) bool { return b != ' ' })
}

func (l *listing) babbles() bool {
	return l.sinceHeading == longestEntry || len(l.entries) == mostEntries
}

// alarms is the entries before the print of the display that marks the end.
func (l *listing) alarms() (entries []entry, ended bool) {
	if end := slices.IndexFunc(l.entries, func(e entry) bool { return e.display }); end >= 0 {
		return l.entries[:end], true
	}
	return l.entries, false
}

// overran is whether more followed the end mark. Then the mark may have been
// the operator's, or a late answer, and not the one that was asked for.
func (l *listing) overran() bool {
	entries, ended := l.alarms()
	return ended && len(l.entries) > len(entries)+1
}

// whole is whether it is undamaged alarms, and then the display.
func (l *listing) whole() bool {
	_, ended := l.alarms()
	return ended && !l.damaged && !l.overran()
}

func (l *listing) last() entry { return l.entries[len(l.entries)-1] }
