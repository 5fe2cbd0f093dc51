package qtp03

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const (
	// longestStore is the most that the EEPROM is given for one command.
	longestStore = time.Second
	// An I2C master leaves the panel this long between two transfers.
	transferGap, transferGapScrolling = time.Millisecond, 12 * time.Millisecond
	mostReadings                      = 8
	// mostSurplus is more bytes than any answer has.
	mostSurplus = 2 * transmitBuffer
)

// await gives way until the panel owes nobody an answer. A job calls it before
// it works out what to send, as other jobs may change that meanwhile.
func (d *driver) await(link devices.Link) error {
	for d.reply.shape != nothing {
		if err := link.Wait(time.Minute, func() bool { return d.reply.shape == nothing }); err != nil {
			return err
		}
	}
	return nil
}

// pause gives way between two frames.
func (d *driver) pause(link devices.Link, length time.Duration) error {
	if err := link.Wait(length, nil); err != nil {
		return err
	}
	return d.await(link)
}

// send sends one piece. The answer to its closing query shows that the panel's
// buffer is empty again. A piece that fails may have left anything on the display.
func (d *driver) send(link devices.Link, frame []byte) error { return d.sendSlow(link, frame, 0) }

func (d *driver) sendSlow(link devices.Link, frame []byte, extra time.Duration) error {
	err := d.converse(link, slices.Concat(frame, askLevels), levelsReply, extra)
	if err != nil {
		d.unfinished = len(frame)
		d.forgetDisplay()
		d.host.Repaint()
	}
	if !d.config.I2C {
		// No silence comes before the next frame, so one burst of noise could answer both.
		d.io.doubtLast()
	}
	return err
}

// converse sends a frame and waits for its reply, with extra time on top of the time-out.
func (d *driver) converse(link devices.Link, frame []byte, expected shape, extra time.Duration) (err error) {
	if d.config.I2C {
		// Left-over key codes could fill the panel's buffer, and crowd out the reply.
		if expected == probeReply || time.Since(d.fetchedAt) > time.Second {
			err = d.drain(link)
		}
		if err == nil {
			d.expect(expected, 0)
			err = d.transfer(link, frame, extra, d.answered)
		}
		return d.conclude(err)
	}
	d.expect(expected, 0)
	if extra == 0 {
		_, err = link.Exchange(frame, d.judgeFunc)
		return d.conclude(err)
	}
	if err = link.Send(frame); err == nil {
		err = link.Wait(d.config.Timeout+extra, d.answered)
	}
	if err == nil && !d.answered() {
		err = devices.ErrNoReply
	}
	return d.conclude(err)
}

func (d *driver) expect(expected shape, size int) {
	d.reply, d.askedAt = reply{shape: expected, size: size}, time.Now()
}

func (d *driver) answered() bool { return d.reply.verdict == devices.Complete }

func (d *driver) conclude(err error) error {
	if d.reply.shape = nothing; err != nil {
		d.keypad.live = false
	}
	return err
}

// transfer writes over I2C, and reads until there is enough. Neighbours have the bus in between.
func (d *driver) transfer(link devices.Link, frame []byte, extra time.Duration, enough func() bool) error {
	gap := transferGap
	if d.display.scroll.Length > 0 || d.io.triggers != 0 {
		gap = transferGapScrolling
	}
	if rest := gap - time.Since(d.fetchedAt); rest > transferGap {
		if err := link.Wait(rest, nil); err != nil {
			return err
		}
	}
	if err := link.Transfer(d.address, frame, nil); err != nil {
		return err
	}
	for deadline := time.Now().Add(d.config.Timeout + extra); !enough(); gap = min(2*gap, transferGapScrolling) {
		if err := link.Wait(gap, nil); err != nil {
			return err
		}
		late := time.Now().After(deadline)
		if err := d.fetch(link); err != nil {
			return err
		}
		if late && !enough() {
			return devices.ErrNoReply
		}
	}
	return nil
}

// drain fetches what has gathered unasked. Keys from before an outage are dropped.
func (d *driver) drain(link devices.Link) error {
	if time.Since(d.fetchedAt) > stalePress+d.config.Poll {
		return link.Transfer(d.address, nil, d.fetched[:])
	}
	return d.fetch(link)
}

func (d *driver) fetch(link devices.Link) error {
	if err := link.Transfer(d.address, nil, d.fetched[:]); err != nil {
		return err
	}
	count := int(d.fetched[0])
	if count > transmitBuffer {
		return fmt.Errorf("%w: a count of %d", devices.ErrBadReply, count)
	}
	d.fetchedAt = time.Now()
	d.Heard(d.fetched[1 : 1+count])
	return nil
}

// read asks for size bytes that may look like keys, with real keys among them.
// It asks until the readings agree on which is which, and then passes the keys on.
func (d *driver) read(link devices.Link, query []byte, size int) ([]byte, error) {
	var readings [][]byte
	for len(readings) < mostReadings {
		if err := d.conclude(d.readOnce(link, query, size)); err != nil {
			d.dataOwed = true
			return nil, err
		}
		reading, _ := d.codes.cutMark(d.reply.data, size, d.lastMessage)
		readings = append(readings, reading)
		value, found := d.codes.untangle(readings, size)
		if !found {
			continue
		}
		for _, reading := range readings {
			// On I2C a key that came first pushes the reply's end out of the buffer.
			if keys, matched := d.codes.subtract(reading, value); matched == size || d.config.I2C && matched > 0 {
				d.Heard(keys)
			}
		}
		return value, nil
	}
	if _, alike := d.codes.shortestRuns(readings[mostReadings-2], readings[mostReadings-1]); alike {
		return nil, devices.Busy("a held key keeps mixing its code into the reply; ask again once it is released")
	}
	d.dataOwed = true
	return nil, d.conclude(fmt.Errorf("%w: %d readings disagree", devices.ErrBadReply, mostReadings))
}

func (d *driver) readOnce(link devices.Link, query []byte, size int) error {
	if !d.config.I2C {
		d.expect(dataReply, size)
		_, err := link.Exchange(slices.Concat(query, endMark), d.judgeFunc)
		return err
	}
	if err := d.drain(link); err != nil {
		return err
	}
	// A message fills the panel's buffer, so the mark has to wait until it is out.
	d.expect(dataReply, size)
	if err := d.transfer(link, query, 0, func() bool { return len(d.reply.data) >= size }); err != nil {
		return err
	}
	return d.transfer(link, endMark, 0, d.answered)
}

// awaitEEPROM returns when a write would be taken. The write has to follow with no pause.
func (d *driver) awaitEEPROM(link devices.Link) error {
	for deadline := time.Now().Add(longestStore); time.Now().Before(deadline); {
		if err := d.converse(link, slices.Concat(askReady, askLevels), readyReply, 0); err != nil || d.eepromReady {
			return err
		}
		if err := d.pause(link, 10*time.Millisecond); err != nil {
			return err
		}
	}
	return devices.Busy("the panel's EEPROM stays busy; try again")
}

// store sends a command that writes to the EEPROM.
func (d *driver) store(link devices.Link, frame []byte) error {
	if err := d.awaitEEPROM(link); err != nil {
		return err
	}
	return d.sendSlow(link, frame, longestStore)
}

// settle lets surplus bytes arrive, which would else pass for the next reply.
// Heard gets them, and they may just as well be keys.
func settle(link devices.Link) error {
	var err error
	for range mostSurplus {
		if err = link.Settle(); !errors.Is(err, devices.ErrBadReply) {
			break
		}
	}
	return err
}
