package linax

import (
	"bytes"
	"errors"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const (
	queuePeriod = 2 * time.Second
	clockPeriod = 5 * time.Second
	// acknowledgementLife is how long an acknowledgement that failed to come
	// is still feared: none says which write it is for.
	acknowledgementLife = 2 * time.Second
)

var clockSpan = span{areaClock, 0, 5}

// errRejected is the recorder's negative acknowledgement.
var errRejected = errors.New("rejected")

type driver struct {
	host            devices.Host
	config          devices.Config
	address, master byte

	settings settings
	alarms   []devices.Alarm

	queueDue, clockDue chore
	// owedUntil is when the last unanswered request can no longer be acknowledged.
	owedUntil time.Time
}

func newDriver(config devices.Config, host devices.Host) devices.Driver {
	d := &driver{host: host, config: config, settings: newSettings(),
		address: byte(config.Options.Int("address")), master: byte(masterAddress(config.Options))}
	d.recallChannels()
	return d
}

// exchange returns a reply whose data is valid until the next one.
func (d *driver) exchange(link devices.Link, start, function byte, data []byte) (request, reply telegram, err error) {
	request = telegram{start: start, to: d.address, from: d.master, function: function, data: data}
	_, err = link.Exchange(request.encode(), func(received []byte) (verdict devices.Verdict) {
		reply, verdict = findReply(request, received)
		return verdict
	})
	if err == nil && reply.start == sd1 && reply.function == functionRejected {
		err = errRejected
	}
	return request, reply, err
}

func (d *driver) read(link devices.Link, s span) ([]byte, error) {
	request, reply, err := d.exchange(link, sd3, functionRead, append(s.encode(), make([]byte, sd3Data-spanLength)...))
	switch {
	case errors.Is(err, errRejected):
		return nil, devices.Refused("the recorder refused to read area %02XH at %04XH", s.area, s.offset)
	case err != nil:
		return nil, err
	}
	return bytes.Clone(request.contentOf(reply)), nil
}

// acknowledged sends a request that is answered by a bare yes or no.
func (d *driver) acknowledged(link devices.Link, start, function byte, data []byte) (accepted bool, err error) {
	if wait := time.Until(d.owedUntil); wait > 0 {
		if err := link.Wait(wait, nil); err != nil {
			return false, err
		}
	}
	switch _, _, err = d.exchange(link, start, function, data); {
	case errors.Is(err, errRejected):
		return false, nil
	case err != nil:
		d.owedUntil = time.Now().Add(acknowledgementLife)
	}
	return err == nil, err
}

func (d *driver) write(link devices.Link, s span, content []byte) (accepted bool, err error) {
	return d.acknowledged(link, sd2, functionWrite, append(s.encode(), content...))
}

func (d *driver) identify(link devices.Link) (identity, error) {
	_, reply, err := d.exchange(link, sd1, functionIdentify, nil)
	if err != nil {
		return identity{}, err
	}
	id, _ := decodeIdentity(reply.data)
	d.host.Report("firmware", id[3])
	return id, nil
}

// Forget doubts the settings: a recorder loses those of its last minute.
func (d *driver) Forget() {
	for i := range d.settings.blocks {
		d.settings.blocks[i].doubted = true
	}
	d.queueDue.Reset()
	d.clockDue.Reset()
}

// Connect does not use the self-test, which a late acknowledgement would pass for.
func (d *driver) Connect(link devices.Link) error {
	_, err := d.identify(link)
	return err
}

func (d *driver) Poll(link devices.Link) error {
	if err := d.firstSettings(link); err != nil {
		return err
	}
	status, err := d.read(link, statusSpan)
	if err != nil {
		return err
	}
	d.reportStatus(status)
	if d.queueDue.Due(queuePeriod) {
		if err := d.attend(link, &d.queueDue, d.pollQueue); err != nil {
			return err
		}
	}
	if d.clockDue.Due(clockPeriod) {
		if err := d.attend(link, &d.clockDue, d.pollClock); err != nil {
			return err
		}
	}
	return d.reviewSettings(link)
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*devices.Error](err)
	return refused
}

// pollQueue allows for a recorder without a print head.
func (d *driver) pollQueue(link devices.Link) error {
	switch count, err := d.read(link, queueSpan); {
	case isRefusal(err):
		d.host.Report("print_queue", nil)
	case err != nil:
		return err
	default:
		d.host.Report("print_queue", int(count[0]))
	}
	return nil
}

func (d *driver) pollClock(link devices.Link) error {
	fields, err := d.read(link, clockSpan)
	if err == nil {
		d.host.Clock(decodeClock(fields), time.Minute)
	}
	return err
}

// Restore puts nothing back, as the recorder has only settings, and it wins.
func (d *driver) Restore(link devices.Link, _ devices.Cause) error {
	_, err := d.loadSettings(link, func(b *block) bool { return b.doubted })
	return err
}

func (d *driver) Set(link devices.Link, point string, value any) error {
	return d.writeParameter(link, point, value)
}
