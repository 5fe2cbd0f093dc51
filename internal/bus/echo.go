package bus

import (
	"bytes"
	"time"
)

// echo removes what an RS-485 adapter hears of its own sending, without being
// told whether it does. Bytes that could be the start of the echo are held
// back until they prove to be it or not.
type echo struct {
	// sent is what may still come back, and until when.
	sent  []byte
	until time.Time
	held  []byte
	out   []byte
	// seen is whether the echo of the last frame came. Absent is a line that
	// gave a good reply without one, and where nothing need be held back.
	seen, absent bool
	// owed is how many exchanges in a row may yet lack their echo before the
	// line is taken to have none.
	owed int
}

func (e *echo) expect(frame []byte, until time.Time) {
	if len(e.held) == 0 && (e.absent || time.Now().After(e.until)) {
		e.sent = e.sent[:0]
	}
	e.sent, e.until, e.seen = append(e.sent, frame...), until, false
}

// filter returns the bytes that are not echo, valid until the next call.
func (e *echo) filter(data []byte, now time.Time) []byte {
	if len(e.sent) == 0 {
		return data
	}
	if e.absent && !bytes.HasPrefix(data, e.sent) {
		e.sent = e.sent[:0]
		return data
	}
	e.held = append(e.held, data...)
	if before, after, found := bytes.Cut(e.held, e.sent); found {
		e.out = append(append(e.out[:0], before...), after...)
		e.sent, e.held, e.seen, e.absent = e.sent[:0], e.held[:0], true, false
		return e.out
	}
	free := 0
	for !bytes.HasPrefix(e.sent, e.held[free:]) {
		free++
	}
	e.out = append(e.out[:0], e.held[:free]...)
	e.held = append(e.held[:0], e.held[free:]...)
	switch {
	case len(e.held) > 0:
		e.until = later(e.until, now.Add(2*burstGap))
	case now.After(e.until):
		e.sent = e.sent[:0]
	}
	return e.out
}

// releaseAt is when held bytes have waited long enough, or zero.
func (e *echo) releaseAt() time.Time {
	if len(e.held) == 0 {
		return time.Time{}
	}
	return e.until
}

// release gives up the held bytes once the rest of an echo is overdue.
func (e *echo) release() []byte {
	if len(e.held) == 0 || time.Now().Before(e.until) {
		return nil
	}
	e.out = append(e.out[:0], e.held...)
	e.sent, e.held = e.sent[:0], e.held[:0]
	return e.out
}

// conclude learns from a finished exchange. It is false if an echo was due and
// did not come whole: what passed for the reply may be that echo, damaged.
func (e *echo) conclude(answered bool) (sound bool) {
	const patience = 3
	sound = e.seen || e.owed == 0
	if e.owed = max(e.owed-1, 0); e.seen {
		e.owed = patience
	}
	if e.absent = answered && sound && !e.seen && len(e.held) == 0; len(e.held) == 0 {
		e.sent = e.sent[:0]
	}
	return sound
}
