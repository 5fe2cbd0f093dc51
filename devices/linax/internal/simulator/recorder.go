// Package simulator is a model of the LINAX 4000M chart recorder, written from
// its interface manual and sharing nothing with the driver.
//
// Its parameters are kept as the bytes of the manual's areas. The figures that
// the manual leaves out, such as the length of the print queue, are guesses.
package simulator

import (
	"cmp"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const (
	bootTime   = 2 * time.Second
	replyDelay = 20 * time.Millisecond
	saveDelay  = time.Minute
)

type recorder struct {
	lineBaud int
	zone     *time.Location

	on       bool
	bootedAt time.Time
	receiver receiver
	reply    []byte
	replyAt  time.Time

	working, saved memory
	saveAt         time.Time
	// clockAhead turns the wire's time into the clock's fields, read as UTC.
	clockAhead time.Duration
	clockSet   bool

	plant   plant
	tripped byte
	tickAt  time.Time
	printer printer
	paper   float64 // in mm, at paperAt
	paperAt time.Time

	outputMoves, memoryWrites, commandsRun, saves int
}

// New makes a recorder with four channels set up, switched off.
func New(config devices.Config) devices.Simulator {
	r := &recorder{
		lineBaud: cmp.Or(config.Baud, 9600),
		zone:     cmp.Or(config.Zone, time.Local),
		plant:    newPlant(),
		paper:    fullRoll,
	}
	r.saved = factoryMemory(byte(config.Options.Int("address")), r.lineBaud)
	r.working = r.saved.clone()
	r.receiver.bitTime = time.Second / time.Duration(r.lineBaud)
	return r
}

func (r *recorder) Power(now time.Time, on bool) {
	if on == r.on {
		return
	}
	r.setClockOnce(now)
	r.feedPaper(now)
	r.on, r.bootedAt = on, now.Add(bootTime)
	r.working, r.saveAt = r.saved.clone(), time.Time{}
	r.receiver.reset()
	r.reply, r.replyAt = nil, time.Time{}
	r.printer.queue, r.printer.doneAt = nil, time.Time{}
	r.printer.lastMinute = r.clock(now).Truncate(time.Minute)
	r.tripped = r.compareLimits(now)
	r.scheduleTick(now)
}

// setClockOnce lets the recorder leave the factory with the right time.
func (r *recorder) setClockOnce(now time.Time) {
	if !r.clockSet {
		_, east := now.In(r.zone).Zone()
		r.clockAhead, r.clockSet = time.Duration(east)*time.Second, true
	}
}

func (r *recorder) clock(now time.Time) time.Time { return now.UTC().Add(r.clockAhead) }

func (r *recorder) Receive(now time.Time, b byte, _ bool) {
	if !r.on || now.Before(r.bootedAt) {
		return
	}
	t, whole := r.receiver.take(now, b)
	address := r.working[areaSystem][systemAddress]
	if !whole || t.to != address && t.to != broadcast || !r.hearsLine() {
		return
	}
	r.feedPaper(now)
	before := r.relays()
	function, data := r.serve(now, t)
	r.watch(now)
	for changed := before ^ r.relays(); changed != 0; changed &= changed - 1 {
		r.outputMoves++
	}
	if t.to != broadcast && function != noAnswer {
		r.reply, r.replyAt = frame(t.from, address, function, data), now.Add(replyDelay)
	}
}

// hearsLine is false once the recorder has been set to another speed.
func (r *recorder) hearsLine() bool {
	return r.working[areaSystem][systemBaud] == baudCode(r.lineBaud)
}

func (r *recorder) Advance(now time.Time) (send []byte, next time.Time) {
	if !r.on {
		return nil, time.Time{}
	}
	if due(r.replyAt, now) {
		send, r.reply, r.replyAt = r.reply, nil, time.Time{}
	}
	if due(r.saveAt, now) {
		r.saved, r.saveAt = r.working.clone(), time.Time{}
		r.saves++
	}
	r.printer.run(now, r.plant.faults&faultHeadJammed != 0)
	if due(r.tickAt, now) {
		r.watch(now)
	}
	for _, at := range [...]time.Time{r.replyAt, r.saveAt, r.printer.doneAt, r.tickAt} {
		if !at.IsZero() && (next.IsZero() || at.Before(next)) {
			next = at
		}
	}
	return send, next
}

func due(at, now time.Time) bool { return !at.IsZero() && !at.After(now) }

// watch does what the recorder does continuously. It is enough to call it
// after each change, and at the ticks that it asks for.
func (r *recorder) watch(now time.Time) {
	if !r.on {
		return
	}
	tripped := r.compareLimits(now)
	for limit := range 8 {
		if line := r.channel(limit / 2)[channelLimitText+limit%2]; (tripped&^r.tripped)>>limit&1 != 0 && line != 0 {
			r.printItem(now, int(line)-1)
		}
	}
	r.tripped = tripped
	r.printPeriodic(now)
	r.scheduleTick(now)
}

func (r *recorder) scheduleTick(now time.Time) {
	switch {
	case r.working[areaSystem][systemSimulation] != 0:
		r.tickAt = now.Add(time.Second)
	case r.printsPeriodically():
		r.tickAt = r.printer.lastMinute.Add(time.Minute - r.clockAhead)
	default:
		r.tickAt = time.Time{}
	}
}
