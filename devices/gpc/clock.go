package gpc

import (
	"cmp"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// clockSlack is how far two good readings can seem apart: a step, and the wire.
const clockSlack = 1500 * time.Millisecond

// clock is the last reading that was confirmed, and when it was made.
type clock struct{ shown, at time.Time }

func (c clock) predicts(shown time.Time) bool {
	return !c.at.IsZero() && !shown.IsZero() && (shown.Sub(c.shown)-time.Since(c.at)).Abs() <= clockSlack
}

func clocksAgree(first, second answer) bool {
	step := second.clock().Sub(first.clock())
	return step >= 0 && step <= time.Second
}

func (d *driver) pollClock(link devices.Link, next question) error {
	reading, err := d.line.ask(link, askClock, next)
	if err != nil {
		return err
	}
	if !d.clock.predicts(reading.clock()) {
		return d.confirmClock(link, reading)
	}
	d.host.Clock(reading.clock(), time.Second)
	return nil
}

func (d *driver) confirmClock(link devices.Link, reading answer) error {
	reading, err := d.line.confirm(link, askClock, reading, clocksAgree)
	if err == nil {
		d.clock = clock{reading.clock(), d.line.askedAt}
		d.host.Clock(d.clock.shown, time.Second)
	}
	return err
}

func (d *driver) setClock(link devices.Link, args devices.Args) error {
	t, given := args["time"].(time.Time)
	if !given {
		t = time.Now()
	}
	t = t.Round(time.Second).In(cmp.Or(d.config.Zone, time.Local))
	if t.Year() < firstYear || t.Year() >= firstYear+100 {
		return devices.Invalid("the clock has two digits for the year: give a time from %d to %d", firstYear, firstYear+99)
	}
	reading, err := d.line.tell(link, writeClock(t), askClock, askClock)
	if err == nil {
		err = d.confirmClock(link, reading)
	}
	if err != nil {
		return err
	}
	var sent answer
	copy(sent[:], clockFields(t))
	if d.clock.shown.Sub(sent.clock()).Abs() > 2*clockSlack {
		return devices.Refused("the board did not take the time; check that it has a clock fitted")
	}
	return nil
}
