// Package a402 drives the CET A402 message display.
//
// A command is one 16-bit word, and nothing answers it. To learn anything, the
// bridge takes the place of the A402's printer and asks for listings: the head
// of the alarm history, the active alarms and the display. At 1200 baud these
// can take a minute, so they are read as they come, and commands go out meanwhile.
package a402

import (
	"errors"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

type driver struct {
	host     devices.Host
	encoding encoding
	feedback bool
	timeout  time.Duration

	printer  printer
	alarms   alarms
	scrutiny scrutiny
	message  message
	// switched is what each switch was last sent, unless that is in doubt.
	switched map[string]bool
	// clock is the device's, at the last print of the display.
	clock time.Time
	// changes counts the commands that make a listing under way out of date.
	changes int
	// stale is whether there is reason to look before the next poll.
	stale, surveying bool
	// misses counts the unanswered requests in a row, once there has been contact.
	misses    int
	contacted bool
	// resyncUnanswered is whether the device may have heard a part of the last resynchronisation.
	resyncUnanswered bool
}

func newDriver(config devices.Config, host devices.Host) devices.Driver {
	d := &driver{
		host: host, feedback: hasFeedback(config), timeout: config.Timeout,
		encoding: encoding{lowFirst: config.Options.Text("byte_order") == "low_first", d15: config.Options.Bool("d15")},
		switched: map[string]bool{},
	}
	d.alarms.load(host, config)
	d.message.load(host)
	return d
}

func (d *driver) send(link devices.Link, words ...word) error {
	return link.Send(d.encoding.append(nil, words...))
}

func (d *driver) Forget() {
	d.doubt()
	d.message.unseen = 0
	if d.contacted {
		d.misses++
	}
	d.host.Report("message", nil)
	d.host.Report("screen", nil)
	for _, s := range switches {
		d.host.Report(s.name, nil)
	}
}

// doubt has all that a restart loses, and that is harmless to repeat, sent again.
func (d *driver) doubt() {
	clear(d.switched)
	d.message.variablesOwed = true
	d.host.Repaint()
}

// Connect takes any heading for a sign of life, as its own may be queued
// behind a long listing.
func (d *driver) Connect(link devices.Link) error {
	if !d.feedback {
		return d.realign(link)
	}
	p := &d.printer
	p.taken = true
	defer d.release()
	if err := d.startListing(link, d.resync(servicePrintDisplay)); err != nil {
		return err
	}
	alive := func() bool { return len(p.entries) > 0 }
	if err := d.listen(link, d.longestGap, alive); err != nil {
		return err
	}
	if !alive() {
		return devices.ErrNoReply
	}
	if d.misses > 1 {
		if d.message.RebootKnown = true; d.wantedMessage() != unknown {
			d.keepMessage()
		}
	}
	cutOff := d.contacted
	d.contacted, d.misses, d.resyncUnanswered = true, 0, false
	p.foreign = !p.last().display || filled(p.loose) > 0
	if p.last().display && !p.damaged {
		d.clock = p.last().at
	}
	// If that was no answer, the device may not have been hearing yet.
	switch {
	case p.foreign && cutOff:
		// The listing is left from before, and would keep the alarms from being read.
		return link.Send(d.resync(serviceStopPrinting))
	case p.foreign:
		return d.realign(link)
	}
	return nil
}

// realign ends in a null word, so that no zero of a later word joins its three.
func (d *driver) realign(link devices.Link) error {
	return link.Send(d.resync(serviceNull))
}

// resync is a resynchronisation and a service. Zeros left from a torn one would
// count among its three, and the spare ones select a message: a null word ends their run.
func (d *driver) resync(then int) (frame []byte) {
	if d.resyncUnanswered {
		frame = d.encoding.append(nil, service(serviceNull))
	}
	d.resyncUnanswered = true
	return d.encoding.append(append(frame, resynchronise...), service(then))
}

func (d *driver) Poll(link devices.Link) error {
	if !d.feedback {
		d.alarms.publish()
		// With `poll: 0ms`, a poll that takes no time would spin.
		return link.Wait(d.pause(), nil)
	}
	if !d.surveying {
		return d.survey(link)
	}
	for d.surveying {
		if err := link.Wait(time.Minute, func() bool { return !d.surveying }); err != nil {
			return err
		}
	}
	return nil
}

// lookAgain asks for a survey ahead of the next poll. Restore makes it.
func (d *driver) lookAgain() {
	if d.feedback {
		d.stale = true
		d.host.Repaint()
	}
}

// survey reads the history first: an alarm that is new there, and is not among
// the active ones afterwards, has certainly gone.
func (d *driver) survey(link devices.Link) error {
	d.surveying, d.stale = true, false
	defer func() { d.surveying = false }()
	err := d.learnClock(link)
	if err == nil {
		err = d.readArrivals(link)
	}
	if err == nil {
		err = d.readActive(link)
	}
	if errors.Is(err, errGaveWay) {
		d.stale, err = true, nil
	}
	if d.stale {
		d.lookAgain()
	}
	return err
}

// learnClock is for a contact that another's listing made. A history that is
// read with no clock looks as if the clock had been put back, and all of it new.
func (d *driver) learnClock(link devices.Link) error {
	if !d.clock.IsZero() {
		return nil
	}
	got, err := d.askWhole(link, query{service: servicePrintDisplay})
	if err == nil {
		d.reportDisplay(&got.listing)
	}
	return err
}

func (d *driver) readArrivals(link devices.Link) error {
	owed, clock := len(d.alarms.Owed), d.clock
	got, err := d.ask(link, query{service: servicePrintHistory, enough: func(l *listing) bool {
		_, _, found := d.alarms.Mark.follow(l, clock)
		return found
	}})
	// What a garbled history holds is still there at the next poll.
	if err == nil && !got.damaged && !got.overran() {
		arrivals, mark, _ := d.alarms.Mark.follow(&got.listing, clock)
		matters := !mark.equal(d.alarms.Mark) || owed > 0
		if d.scrutiny.passes(&got.listing, matters, d.alarms.texts) {
			d.alarms.arrive(arrivals, mark, owed)
		} else if d.scrutiny.doubts <= tries {
			d.stale = true
		}
	}
	return err
}

func (d *driver) readActive(link devices.Link) error {
	for range tries {
		got, err := d.askWhole(link, query{service: servicePrintAlarms})
		if err != nil {
			return err
		}
		if d.alarms.Mark == nil {
			d.alarms.Mark = guessMark(d.clock, got.last().at)
		}
		d.reportDisplay(&got.listing)
		listed, _ := got.alarms()
		if d.alarms.beheaded(got.loose, listed) {
			continue
		}
		if d.alarms.reconcile(listed, got.changes) {
			d.judgeMessage(got.last().number, len(listed) == 0 && got.changes == d.changes)
			break
		}
	}
	return nil
}

func (d *driver) reportDisplay(l *listing) {
	d.clock = l.last().at
	d.host.Clock(d.clock, time.Minute)
	if !l.midLine() {
		d.host.Report("screen", l.last().screen())
	}
}

// Restore never touches alarms: the device keeps them, and raising one again
// would ring its relay and undo the operator's acknowledgement.
func (d *driver) Restore(link devices.Link, cause devices.Cause) error {
	if cause == devices.Refresh {
		clear(d.switched)
		d.message.variablesOwed = true
		if !d.feedback {
			if err := d.realign(link); err != nil {
				return err
			}
		}
	}
	if err := d.restoreMessage(link, cause); err != nil {
		return err
	}
	for _, s := range switches {
		wanted, ok := d.host.Wanted(s.name)
		on, _ := wanted.(bool)
		if sent, known := d.switched[s.name]; !ok || known && sent == on {
			continue
		}
		if err := d.setSwitch(link, s, on); err != nil {
			return err
		}
		if err := link.Yield(); err != nil {
			return err
		}
	}
	if d.stale && !d.surveying {
		return d.survey(link)
	}
	return nil
}

func (d *driver) Set(link devices.Link, point string, value any) error {
	if point == "message" {
		return d.setMessage(link, messageNumber(value))
	}
	for _, s := range switches {
		if on, ok := value.(bool); ok && s.name == point {
			return d.setSwitch(link, s, on)
		}
	}
	return devices.Invalid("%s cannot be set", point)
}

func (d *driver) setSwitch(link devices.Link, s toggle, on bool) error {
	n := s.off
	if on {
		n = s.on
	}
	if err := d.send(link, service(n)); err != nil {
		return err
	}
	d.switched[s.name] = on
	d.host.Report(s.name, on)
	if s.changesText {
		d.lookAgain()
	}
	return nil
}
