package qtp03

import (
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// A held key repeats its code after 500 ms, and then every 100 ms.
const (
	earliestRepeat    = 400 * time.Millisecond
	latestFirstRepeat = 650 * time.Millisecond
	latestNextRepeat  = 160 * time.Millisecond
	// debounceLag is how far the panel's codes may trail its lines.
	debounceLag = 40 * time.Millisecond
	// stalePress is too old to act on.
	stalePress = 5 * time.Second
	mostMissed = 32
)

var keyNames = [lineCount]string{"1", "2", "3"}

// keypad joins the two signs of a key. Its code tells of a press at once,
// however short. Its line tells of the release, and of a key that a higher one
// keeps from sending.
type keypad struct {
	host devices.Host
	// lines has a bit for each line that is a key.
	lines byte
	keys  [lineCount]key
	names [lineCount]string
	// live is false while the lines cannot be read. Presses then wait in missed.
	live   bool
	missed []missedPress
}

type key struct {
	held bool
	// coded is whether this press has sent its code.
	coded, repeated bool
	// A second code before tapUntil is too early for a repeat: it is another press.
	tapUntil time.Time
	// A code before trailUntil still belongs to the press that has just ended.
	trailUntil time.Time
	codeAt     time.Time
}

type missedPress struct {
	line int
	at   time.Time
}

// code takes a key's code, sent no sooner than earliest, and is whether it
// shows the key to be down.
func (p *keypad) code(line int, earliest time.Time) bool {
	k, now := &p.keys[line], time.Now()
	gap := now.Sub(k.codeAt)
	k.codeAt = now
	switch {
	case p.lines>>line&1 == 0 || now.Before(k.trailUntil):
		return false
	case !p.live:
		repeats := k.held || gap < latestNextRepeat || gap > earliestRepeat && gap < latestFirstRepeat
		if p.expire(); !repeats && len(p.missed) < mostMissed {
			p.missed = append(p.missed, missedPress{line, now})
		}
		return false
	case !k.held || k.coded && now.Before(k.tapUntil):
		p.press(line, earliest)
	default:
		k.repeated = k.coded
	}
	k.coded = true
	return true
}

func (p *keypad) press(line int, earliest time.Time) {
	k := &p.keys[line]
	if k.held {
		k.held = false
		p.publish()
	}
	*k = key{held: true, tapUntil: earliest.Add(earliestRepeat), codeAt: k.codeAt}
	// In a chord the keys take turns to send, so a code proves no new press.
	for other := range p.keys {
		if other != line && p.keys[other].held {
			p.keys[other].tapUntil, k.tapUntil = time.Time{}, time.Time{}
		}
	}
	p.publish()
}

// levels takes the lines as they are now; a key that is newly down was up at earliest.
func (p *keypad) levels(levels byte, earliest time.Time) {
	if !p.live {
		return
	}
	p.release(levels)
	for line := range p.keys {
		if (p.lines&^levels)>>line&1 == 1 && !p.keys[line].held {
			p.press(line, earliest)
		}
	}
}

func (p *keypad) release(levels byte) {
	for line := range p.keys {
		if k := &p.keys[line]; k.held && levels>>line&1 == 1 {
			if k.held = false; k.repeated || !k.coded {
				k.trailUntil = time.Now().Add(debounceLag)
			}
		}
	}
	p.publish()
}

// resume makes up for what was pressed while the lines could not be read.
func (p *keypad) resume(levels byte) {
	p.live = true
	p.expire()
	p.release(levels)
	for _, missed := range p.missed {
		p.press(missed.line, time.Time{})
		p.keys[missed.line].coded = true
		p.release(levels)
	}
	p.missed = nil
	p.levels(levels, time.Time{})
}

func (p *keypad) expire() {
	p.missed = slices.DeleteFunc(p.missed, func(m missedPress) bool { return time.Since(m.at) > stalePress })
}

func (p *keypad) held() []string {
	names := p.names[:0]
	for line, k := range p.keys {
		if k.held {
			names = append(names, keyNames[line])
		}
	}
	return names
}

func (p *keypad) publish() {
	if p.lines != 0 {
		p.host.Keys(p.held()...)
	}
}
