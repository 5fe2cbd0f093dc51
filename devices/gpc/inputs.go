package gpc

import "github.com/panel2mqtt/panel2mqtt/devices"

// levels are the input lines that one question reads, a bit each.
type levels struct {
	question question
	points   []string
	// bits is what is believed, for the lines that have their bit set in known.
	bits, known byte
}

func (v *levels) all() byte { return byte(1<<len(v.points) - 1) }

func (v *levels) report(host devices.Host) {
	for i, point := range v.points {
		if v.known>>i&1 == 1 {
			host.Report(point, v.bits>>i&1 == 1)
		}
	}
}

// sample is the hot path: one exchange, unless something changed.
func (d *driver) sample(link devices.Link, v *levels, next question) error {
	first, err := d.line.ask(link, v.question, next)
	switch allKnown := v.known == v.all(); {
	case err != nil:
		return err
	case allKnown && first[0] == v.bits:
		v.report(d.host)
		return nil
	case allKnown && d.trusting(link):
		v.bits = first[0]
		v.report(d.host)
		return link.Settle()
	}
	// Line by line, so that one that chatters does not hide the others.
	agreed, wary := v.all(), link.Overdue() > 0
	for left := d.line.witnesses(link, v.question); left > 0; left-- {
		later, err := d.line.askAgain(link, v.question, next, left)
		if err != nil {
			return err
		}
		agreed &^= first[0] ^ later[0]
	}
	if wary || agreed != v.all() {
		// Pieces of other replies agree on some lines by chance.
		if err := link.Settle(); err != nil {
			return err
		}
	}
	v.bits, v.known = v.bits&^agreed|first[0]&agreed, v.known|agreed
	v.report(d.host)
	return nil
}
