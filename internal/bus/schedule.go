package bus

import (
	"slices"
	"time"
)

const (
	// probeShare is the part of a bus that dead devices may take from live
	// ones, with some room under the 15% that is promised.
	probeShare = 0.13
	// longestProbeDelay keeps a returning device from going unseen.
	longestProbeDelay = 5 * time.Second
	// longestIdle bounds a wait for which nothing is due.
	longestIdle = time.Minute
)

// schedule is what the scheduler remembers between turns.
type schedule struct {
	lastWasRequest bool
	// restoreNext takes the turns between requests in turn with polls.
	restoreNext bool
	// probeAt is when the budget allows the next probe of a dead device.
	probeAt time.Time
}

// turn runs one lane up to its next pause, or waits until there is one to run.
func (b *Bus) turn() {
	now := time.Now()
	var due [laneKinds]*lane
	var since [laneKinds]time.Time
	wakeAt := now.Add(longestIdle)
	for _, s := range b.stations {
		wakeAt = earlier(wakeAt, s.triage(now))
		for i := range s.lanes {
			l := &s.lanes[i]
			kind := min(l.kind, requesting)
			wanted, allowed, ok := l.due(now)
			switch {
			case !ok:
			case allowed.After(now):
				wakeAt = earlier(wakeAt, allowed)
			case due[kind] == nil || wanted.Before(since[kind]):
				due[kind], since[kind] = l, wanted
			}
		}
	}
	next := b.schedule.choose(due)
	if next == nil {
		b.line.idle(wakeAt)
		return
	}
	b.meter.begin(now)
	next.step(now)
	b.meter.end()
}

// choose gives a request the very next turn, but never two in a row while
// anything else is due: a flood slows the polls by half at most.
func (s *schedule) choose(due [laneKinds]*lane) *lane {
	other := due[polling]
	if due[restoring] != nil && (other == nil || s.restoreNext) {
		other = due[restoring]
	}
	if s.lastWasRequest = due[requesting] != nil && (other == nil || !s.lastWasRequest); s.lastWasRequest {
		return due[requesting]
	}
	s.restoreNext = other == due[polling]
	return other
}

// chargeProbe books bus time that went to a device that did not answer.
func (b *Bus) chargeProbe(cost time.Duration) {
	if !slices.ContainsFunc(b.stations, func(s *station) bool { return s.inContact }) {
		b.schedule.probeAt = time.Time{}
		return
	}
	now := time.Now()
	pause := time.Duration(float64(cost)/probeShare) - cost
	// Many devices dying at once must not put off every probe for minutes.
	debt := min(b.schedule.probeAt.Sub(now), longestProbeDelay)
	b.schedule.probeAt = now.Add(max(pause, min(max(debt, 0)+pause, longestProbeDelay)))
}

// probeDelay grows with the time that a device has been away.
func probeDelay(away time.Duration) time.Duration {
	return min(max(away/8, 100*time.Millisecond), longestProbeDelay)
}

// earlier ignores a zero b, which is never.
func earlier(a, b time.Time) time.Time {
	if !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
