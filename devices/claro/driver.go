package claro

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// signals are the indications other than the lines.
var signals = []string{"backlight", "buzzer", "ack_led", "cursor"}

var errEditing = devices.Busy("the operator is editing at the terminal; wait until editing is false, or send reset")

type driver struct {
	host    devices.Host
	address string
	trailer string

	screen  screen
	editing bool
	edit    *edit

	// keys is the last key reply that was believed, and masked holds the bit
	// of a key that ended an edit and has not been released since.
	keys, masked byte

	// These spare the poll its allocations.
	keysRequest, request, body []byte
	judge                      func([]byte) devices.Verdict
	held                       []string
}

func newDriver(config devices.Config, host devices.Host) devices.Driver {
	d := &driver{host: host, address: config.Options.Text("address"), trailer: config.Options.Text("row_trailer")}
	d.keysRequest = frame(d.address, readKeys, nil)
	d.judge = func(received []byte) (verdict devices.Verdict) {
		d.body, verdict = findReply(d.request, received)
		return verdict
	}
	d.recallEdit()
	return d
}

// exchange returns the body of the reply, which is valid until the next one.
func (d *driver) exchange(link devices.Link, request []byte) ([]byte, error) {
	d.request = request
	_, err := link.Exchange(request, d.judge)
	return d.body, err
}

// ask is an exchange in which a letter is a status, as it is for all but TA.
func (d *driver) ask(link devices.Link, instruction string, text []byte, numbers ...int) ([]byte, error) {
	body, err := d.exchange(link, frame(d.address, instruction, text, numbers...))
	switch {
	case errors.Is(err, devices.ErrBadReply):
		// It may have changed the display, or not.
		d.screen.doubtAll()
		d.host.Repaint()
		return nil, err
	case err != nil || len(body) > 1:
		return body, err
	case body[0] == statusEditing:
		d.beginEditing()
		return nil, errEditing
	case body[0] == statusError:
		return nil, devices.Refused("the terminal answered the instruction %s with an error", instruction)
	}
	return nil, nil
}

func (d *driver) order(link devices.Link, instruction string, text []byte, numbers ...int) error {
	_, err := d.ask(link, instruction, text, numbers...)
	return err
}

// isEditing asks with SA, whose I cannot be a chord.
func (d *driver) isEditing(link devices.Link) (bool, error) {
	body, err := d.exchange(link, frame(d.address, askStatus, nil))
	switch {
	case err != nil:
		return false, err
	case body[0] == statusError:
		return false, fmt.Errorf("%w: the terminal did not understand SA", devices.ErrBadReply)
	case body[0] == statusEditing:
		d.beginEditing()
		return true, nil
	}
	return false, nil
}

func (d *driver) Forget() {
	d.editing = false
	if d.edit != nil {
		d.edit.underWay = false
	}
	d.forgetCells(0, cells)
	for _, point := range signals {
		d.host.Report(point, nil)
	}
}

func (d *driver) Connect(link devices.Link) error {
	_, err := d.isEditing(link)
	return err
}

func (d *driver) Poll(link devices.Link) error {
	if d.editing || d.edit != nil {
		return d.watchEditing(link)
	}
	keys, err := d.sampleKeys(link)
	if err == nil && !d.editing && keys != d.keys {
		keys, err = d.outlastOverdue(link, keys)
	}
	if err == nil && !d.editing {
		d.reportKeys(keys)
		d.host.Report("editing", false)
	}
	return err
}

// sampleKeys reads the keys, and looks twice at a reply that could be a status.
// They mean nothing if the terminal turns out to be editing.
func (d *driver) sampleKeys(link devices.Link) (byte, error) {
	keys, err := d.readKeys(link)
	if err != nil || keys != statusEditing && (keys != statusError || d.keys == statusError) {
		return keys, err
	}
	first := keys
	if first == statusEditing {
		if err := link.Yield(); err != nil {
			return 0, err
		}
		if editing, err := d.isEditing(link); editing || err != nil {
			return 0, err
		}
	}
	if err := link.Yield(); err != nil {
		return 0, err
	}
	if keys, err = d.readKeys(link); keys != first && (keys == statusEditing || keys == statusError) {
		return d.keys, err // a new doubt, which is for the next poll
	}
	return keys, err
}

// outlastOverdue believes a change only if it cannot be a neighbour's late reply.
func (d *driver) outlastOverdue(link devices.Link, keys byte) (byte, error) {
	for range link.Overdue() {
		if again, err := d.readKeys(link); err != nil || again != keys {
			return d.keys, err
		}
	}
	return keys, nil
}

func (d *driver) readKeys(link devices.Link) (byte, error) {
	body, err := d.exchange(link, d.keysRequest)
	if err != nil {
		return 0, err
	}
	return body[0], nil
}

func (d *driver) reportKeys(reply byte) {
	d.keys, d.masked = reply, d.masked&reply
	d.held = appendKeys(d.held[:0], reply&^d.masked)
	d.host.Keys(d.held...)
}

// maskLoneKey keeps the key that ended an edit from counting as a press.
func (d *driver) maskLoneKey(reply byte) {
	if key := reply &^ noKeys; bits.OnesCount8(key) == 1 {
		d.masked = key
	}
}

// Restore has a second try after an E, which noise in a request causes too.
func (d *driver) Restore(link devices.Link, _ devices.Cause) error {
	if d.editing {
		return errEditing
	}
	err := d.repaint(link)
	if !isRefusal(err) {
		return err
	}
	if err := link.Yield(); err != nil {
		return err
	}
	return d.repaint(link)
}

func isRefusal(err error) bool {
	answer, ok := errors.AsType[*devices.Error](err)
	return ok && answer.Code == "refused"
}

func (d *driver) repaint(link devices.Link) error {
	d.screen.doubtAll()
	sent, err := d.paint(link, 0, cells, false)
	for _, point := range signals {
		if _, wanted := d.host.Wanted(point); !wanted || err != nil {
			continue
		}
		if sent {
			err = link.Yield()
		}
		if value, wanted := d.host.Wanted(point); wanted && err == nil {
			sent, err = true, d.signal(link, point, value)
		}
	}
	return err
}

func (d *driver) Set(link devices.Link, point string, value any) error {
	line := slices.Index(lines[:], point)
	if line < 0 {
		return d.signal(link, point, value)
	}
	_, err := d.paint(link, line*width, (line+1)*width, false)
	return err
}

func (d *driver) signal(link devices.Link, point string, value any) (err error) {
	if position, isCursor := value.(int); isCursor {
		err = d.order(link, setCursor, nil, position)
	} else {
		err = d.order(link, lamps[point][value], nil)
	}
	if err == nil {
		d.host.Report(point, value)
	}
	return err
}
