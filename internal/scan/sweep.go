package scan

import (
	"slices"
	"time"
)

// glitchBytes is what a transceiver may make up as it turns round. A reply that
// names its sender is longer.
const glitchBytes = 2

// hailed is a target whose reply may still come.
type hailed struct {
	target
	answered func([]byte) bool
	until    time.Time
}

// sweep hails the targets one after another, and stops to look closer whenever
// it hears something. A slow device's reply may collide with a later hail, so
// what is left of it has to be enough.
func (r *run) sweep(s step, queue []target) {
	l := r.link
	var open []hailed
	for len(queue) > 0 && l.err == nil {
		if len(open) == 0 {
			l.awaitQuiet()
			l.forget()
		}
		r.report(s, len(queue))
		frame, answered := s.probe.Hail(queue[0].config)
		stirred := len(l.heard) + glitchBytes*count(answered != nil)
		open = slices.DeleteFunc(open, func(h hailed) bool { return h.until.Before(l.sentAt) })
		l.write(frame)
		patience := l.sentAt.Add(l.timeout + 2*l.port.Latency())
		open, queue = append(open, hailed{queue[0], answered, patience}), queue[1:]

		l.hearUntil(l.sentAt.Add(s.pause() + l.port.Latency()))
		if len(l.heard) > stirred {
			l.awaitQuiet() // it may be the start of a late echo
		}
		if len(l.heard) > stirred || len(queue) == 0 {
			l.hearUntil(patience)
			l.awaitQuiet()
		}
		if len(l.heard) > stirred {
			queue, open = append(r.lookCloser(s, open), queue...), nil
		}
	}
}

// lookCloser finds who has made the noise, and returns the targets that have
// to be hailed again because it may have covered their replies.
func (r *run) lookCloser(s step, open []hailed) (again []target) {
	heard := slices.Clone(r.link.heard)
	var named, others []target
	for _, h := range open {
		if h.answered != nil && h.answered(heard) {
			named = append(named, h.target)
		} else {
			others = append(others, h.target)
		}
	}
	found := false
	for _, t := range named {
		// It has answered once, so it is worth a second try.
		for range 2 {
			if r.identify(s, t) {
				found = true
				break
			}
		}
	}
	// Most devices are prompt, so the latest is the likeliest.
	for ; !found && len(others) > 0; others = others[:len(others)-1] {
		found = r.identify(s, others[len(others)-1])
	}
	return others
}
