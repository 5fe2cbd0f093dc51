package qtp03

import (
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// noiseBurst is how long after a meaningless byte a key code is taken for more of the same.
const noiseBurst = 20 * time.Millisecond

// shape is what the panel has been asked for.
type shape int

const (
	nothing shape = iota
	levelsReply
	// readyReply is the EEPROM's state, and then the levels.
	readyReply
	probeReply
	// dataReply is any bytes, and then the answer to endMark.
	dataReply
)

// reply is the answer that is being collected.
type reply struct {
	shape   shape
	verdict devices.Verdict
	// fed is how many of an exchange's bytes have been taken.
	fed int
	// recent is the last two bytes that were not keys.
	recent [2]byte
	// data is all bytes of a dataReply, of which the panel owes size.
	data []byte
	size int
}

// Heard implements devices.Listener. Every byte from the panel comes through
// here once, in order, whether an exchange is under way or not.
func (d *driver) Heard(data []byte) {
	if r := &d.reply; r.shape == dataReply {
		r.data, r.verdict = append(r.data, data...), devices.Incomplete
		if _, found := d.codes.cutMark(r.data, r.size, d.lastMessage); found {
			r.verdict = devices.Complete
		}
		return
	}
	for _, b := range data {
		if line := d.codes.line(b); line >= 0 {
			d.takeKey(line)
		} else {
			d.takeAnswer(b)
		}
	}
}

func (d *driver) judge(received []byte) devices.Verdict {
	d.Heard(received[d.reply.fed:])
	d.reply.fed = len(received)
	return d.reply.verdict
}

func (d *driver) takeKey(line int) {
	now := time.Now()
	if d.dataOwed || now.Before(d.noisyUntil) {
		return
	}
	// The code came after the last reply, so the key sent it after that request.
	earliest := d.answeredAt
	if d.followsKeys() {
		earliest = now.Add(-slowPoll)
	}
	if d.keypad.code(line, earliest) {
		d.io.pressed(line)
		if d.followsKeys() {
			d.host.Repaint()
		}
	}
}

func (d *driver) takeAnswer(b byte) {
	r := &d.reply
	before, isLevels := r.recent, b <= allLines
	r.recent = [2]byte{before[1], b}
	usualLast := b == lastOfSmall || b == lastOfLarge
	switch {
	case r.shape == nothing || r.verdict != devices.Incomplete:
		if isLevels {
			// Two answers to one question: the one that was taken may be the noise.
			d.io.doubtLast()
		}
	case r.shape == probeReply && !isLevels && b == before[0] && before[1] <= allLines && (usualLast || !d.dataOwed):
		r.verdict, d.lastMessage, d.dataOwed, d.noisyUntil = devices.Complete, b, false, time.Time{}
		d.io.last, d.io.unread = before[1], 0
		return
	case isLevels && (r.shape == levelsReply || r.shape == readyReply && (before[1] == ready || before[1] == notReady)):
		r.verdict, d.eepromReady = devices.Complete, before[1] == ready
		d.takeLevels(b)
		d.answeredAt = d.askedAt
	}
	if !isLevels && !usualLast && b != notReady {
		d.noisyUntil = time.Now().Add(noiseBurst)
	}
}
