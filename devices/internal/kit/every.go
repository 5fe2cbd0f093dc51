package kit

import "time"

// Every paces something that a poll does only now and then. Its zero value is
// due at once.
type Every struct{ next time.Time }

// Due is whether it is time, and if so starts the next period.
func (e *Every) Due(period time.Duration) bool {
	now := time.Now()
	// Polls jitter: without some slack, one that is a hair early skips a turn.
	if now.Before(e.next.Add(-period / 20)) {
		return false
	}
	if e.next = e.next.Add(period); e.next.Before(now) {
		e.next = now.Add(period)
	}
	return true
}

// Reset makes it due at once.
func (e *Every) Reset() { e.next = time.Time{} }
