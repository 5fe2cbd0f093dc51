package a402

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const (
	// tries is how often a listing is asked for before it counts as damaged.
	tries = 4
	// readerPatience is how long a command waits for the printer line.
	readerPatience = 8 * time.Second
	// shortListing is how many entries a waiting command lets a poll finish.
	shortListing = 4
)

var (
	// errGaveWay is a poll's listing that was stopped for a command's.
	errGaveWay = errors.New("gave way to a command")
	errCutOff  = fmt.Errorf("%w: the listing was cut off", devices.ErrBadReply)
)

// printer is the line on which the device prints, one listing at a time.
type printer struct {
	listing
	heardAt time.Time
	// taken is whether a listing is being asked for, and readerWaits whether a
	// command wants the line next.
	taken, readerWaits bool
	// foreign is whether a listing that this driver did not ask for may be under way.
	foreign bool
}

// query is a listing to ask for.
type query struct {
	service int
	// reader is a command, as against a poll.
	reader bool
	// enough, if not nil, says when the rest is not needed.
	enough func(*listing) bool
}

// answer is a listing, and how many changes had been sent when it was asked for.
type answer struct {
	listing
	changes int
}

// Heard implements devices.Listener.
func (d *driver) Heard(data []byte) {
	if !d.feedback {
		return
	}
	p := &d.printer
	p.heardAt = time.Now()
	p.feed(data)
	// The operator's listings do not say what they are: the history looks like
	// the active alarms, and the variable like the display. So ask again.
	if !p.taken && len(p.entries) > 0 {
		p.entries, p.foreign = nil, true
		d.lookAgain()
	}
}

// pause is the silence that ends a listing once its end mark has come.
func (d *driver) pause() time.Duration { return max(d.timeout/6, 100*time.Millisecond) }

// longestGap is the silence that ends a listing with no end mark.
func (d *driver) longestGap() time.Duration { return max(d.timeout, d.pause()) }

// listen waits until done, or until the line has been silent for patience.
func (d *driver) listen(link devices.Link, patience func() time.Duration, done func() bool) error {
	// A gateway that has stalled must look at its port before it believes a silence.
	const lastLook = 2 * time.Millisecond
	p := &d.printer
	for !done() {
		if p.babbles() {
			return fmt.Errorf("%w: the line is busy with something that is no listing", devices.ErrBadReply)
		}
		heardAt := p.heardAt
		left := patience() - time.Since(heardAt)
		if err := link.Wait(max(min(left, d.pause()), lastLook), done); err != nil {
			return err
		}
		if left <= 0 && p.heardAt.Equal(heardAt) {
			break
		}
	}
	return nil
}

// claim takes the printer line once it is silent. Unless it fails, release has to follow.
func (d *driver) claim(link devices.Link, reader bool) error {
	p, start := &d.printer, time.Now()
	tooLong := func() bool { return reader && time.Since(start) >= readerPatience }
	free := func() bool { return !p.taken && (reader || !p.readerWaits) }
	if reader {
		p.readerWaits = true
		defer func() { p.readerWaits = false }()
	}
	for !free() && !tooLong() {
		if err := link.Wait(time.Second, free); err != nil {
			return err
		}
	}
	if !tooLong() {
		p.taken, p.listing = true, listing{}
		// The rest of another's listing would pass for the start of the next.
		err := d.listen(link, func() time.Duration {
			if p.foreign || len(p.entries) > 0 {
				return d.longestGap()
			}
			return d.pause()
		}, tooLong)
		p.foreign = tooLong()
		if err == nil && !tooLong() {
			return nil
		}
		if d.release(); err != nil {
			return err
		}
	}
	return devices.Busy("the A402 is in the middle of a long listing; ask again when it has finished")
}

func (d *driver) release() { d.printer.taken, d.printer.listing = false, listing{} }

func (d *driver) startListing(link devices.Link, frame []byte) error {
	d.printer.listing = listing{}
	err := link.Send(frame)
	d.printer.heardAt = time.Now()
	return err
}

// ask reads a listing. An empty one prints nothing, so the display is asked
// for after it, as the end mark.
func (d *driver) ask(link devices.Link, q query) (answer, error) {
	if err := d.claim(link, q.reader); err != nil {
		return answer{}, err
	}
	defer d.release()
	p, changes := &d.printer, d.changes
	words := slices.Compact([]word{service(q.service), service(servicePrintDisplay)})
	if err := d.startListing(link, d.encoding.append(nil, words...)); err != nil {
		return answer{}, err
	}
	ended := func() bool { _, ended := p.alarms(); return ended }
	enough := func() bool { return !ended() && q.enough != nil && q.enough(&p.listing) }
	inTheWay := func() bool { return !ended() && p.readerWaits && len(p.entries) > shortListing }
	patience := func() time.Duration {
		if ended() && !p.midLine() {
			return d.pause()
		}
		return d.longestGap()
	}
	err := d.listen(link, patience, func() bool { return p.overran() || enough() || inTheWay() })
	got := answer{p.listing, changes}
	switch {
	case err != nil || ended():
		return got, err
	case enough():
		return got, d.stopListing(link)
	case inTheWay():
		if err := d.stopListing(link); err != nil {
			return got, err
		}
		return got, errGaveWay
	case len(p.entries) == 0:
		return got, devices.ErrNoReply
	}
	// The operator can stop a listing, but so can a restart.
	d.doubt()
	return got, errCutOff
}

func (d *driver) stopListing(link devices.Link) error {
	if err := d.startListing(link, d.encoding.append(nil, service(serviceStopPrinting))); err != nil {
		return err
	}
	patience := d.pause
	if !d.alarms.known {
		// The first list of active alarms is believed at once, a late line of this listing included.
		patience = d.longestGap
	}
	return d.listen(link, patience, func() bool { return false })
}

// askWhole asks until a listing is undamaged.
func (d *driver) askWhole(link devices.Link, q query) (answer, error) {
	for range tries {
		got, err := d.ask(link, q)
		if _, ended := got.alarms(); err != nil || got.whole() || !ended && !got.damaged {
			return got, err
		}
	}
	return answer{}, fmt.Errorf("%w: %d listings in a row were garbled", devices.ErrBadReply, tries)
}

// askVariable has no end mark, which could not be told from the variable.
func (d *driver) askVariable(link devices.Link) (listing, error) {
	if err := d.claim(link, true); err != nil {
		return listing{}, err
	}
	defer d.release()
	p := &d.printer
	if err := d.startListing(link, d.encoding.append(nil, service(servicePrintVariable))); err != nil {
		return listing{}, err
	}
	err := d.listen(link, func() time.Duration {
		if len(p.loose)+len(p.entries) > 0 && !p.midLine() {
			return d.pause()
		}
		return d.longestGap()
	}, func() bool { return false })
	if err == nil && p.midLine() {
		err = errCutOff
	}
	return p.listing, err
}
