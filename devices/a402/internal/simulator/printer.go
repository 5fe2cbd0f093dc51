package simulator

import (
	"fmt"
	"slices"
	"time"
)

const (
	characterTime = 11 * time.Second / 1200
	printDelay    = 20 * time.Millisecond
	// mostWaiting bounds the lines that a flood of requests can queue.
	mostWaiting = 4096
)

// printer lets lines out one at a time, so that a listing can be stopped.
type printer struct {
	unplugged bool
	waiting   []string
	freeAt    time.Time
	printed   int
}

func (p *printer) print(now time.Time, lines ...string) {
	if p.unplugged || len(p.waiting)+len(lines) > mostWaiting {
		return
	}
	if len(p.waiting) == 0 && !p.freeAt.After(now) {
		p.freeAt = now.Add(printDelay)
	}
	p.waiting = append(p.waiting, lines...)
}

func (p *printer) stop() { p.waiting = nil }

func (p *printer) advance(now time.Time) (send []byte, next time.Time) {
	if len(p.waiting) > 0 && !now.Before(p.freeAt) {
		send, p.waiting = []byte(p.waiting[0]+"\r\n"), p.waiting[1:]
		p.freeAt = now.Add(time.Duration(len(send)) * characterTime)
		p.printed++
	}
	if len(p.waiting) > 0 {
		next = p.freeAt
	}
	return send, next
}

func label(number int) string {
	if number == idle {
		return "MESS.ATT"
	}
	return fmt.Sprintf("MESS.%03d", number)
}

func stamp(t time.Time) string { return t.Format("<2/1/06 - 15:04>") }

func (d *display) heading(now time.Time, number, line int) string {
	return fmt.Sprintf("%s LIN.%d %s", label(number), line+1, stamp(d.clock(now)))
}

func (d *display) printDisplay(now time.Time) {
	rows := d.rows(now)
	d.printer.print(now, d.heading(now, d.shown(now), d.topLine(now)), rows[0], rows[1])
}

func (d *display) printVariable(now time.Time) {
	d.printer.print(now, d.heading(now, d.message, 0), d.variable())
}

// printAlarms lists the newest first, and prints nothing for an empty list.
func (d *display) printAlarms(now time.Time, list []alarm) {
	for _, entry := range slices.Backward(list) {
		d.printer.print(now, label(entry.number)+" "+stamp(entry.at), title(entry.number))
	}
}
