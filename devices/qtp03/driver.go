// Package qtp03 drives the grifo QTP 03 display terminal, over RS-232 or I2C.
//
// The panel has no frames and acknowledges nothing, so each piece that is sent
// ends in a query for the line levels. Its answer is flow control, sign of life
// and poll at once. Key codes arrive in the same stream whenever they like: they
// differ from every short answer, and are told from stored text by reading the
// text until the readings agree.
package qtp03

import (
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/devices/internal/kit"
)

// slowPoll is the longest poll period that still sees a key's release in good time.
const slowPoll = 100 * time.Millisecond

type driver struct {
	config devices.Config
	host   devices.Host
	model  model
	// address is the 7-bit one.
	address      uint8
	asked, setup setup
	codes        keyCodes

	reply reply
	// judgeFunc is the method judge, made once to spare a poll the allocation.
	judgeFunc func([]byte) devices.Verdict
	// askedAt is when the latest request left, and answeredAt the latest that got its levels.
	askedAt, answeredAt time.Time
	noisyUntil          time.Time
	// dataOwed is a failed read whose bytes may still come, and look like keys.
	dataOwed bool
	// unfinished is how many bytes of a failed piece the panel may be waiting for.
	unfinished  int
	probed      bool
	eepromReady bool
	fetched     [1 + transmitBuffer]byte
	fetchedAt   time.Time

	lastMessage  byte
	versionKnown bool
	versionRetry kit.Every

	keypad  keypad
	io      ioState
	display display
}

var _ devices.Listener = (*driver)(nil)

func newDriver(config devices.Config, host devices.Host) devices.Driver {
	d := &driver{config: config, host: host, model: models[config.Options.Text("model")], asked: askedSetup(config)}
	d.address, d.judgeFunc = uint8(d.asked.Address>>1), d.judge
	d.keypad = keypad{host: host, lines: d.asked.keys()}
	d.io.outputs, d.io.triggers = d.asked.lines(roleOutput), d.asked.lines(roleTrigger)
	d.recallSetup()
	d.recallDisplay()
	return d
}

func (d *driver) Forget() {
	d.forgetDisplay()
	d.versionKnown, d.keypad.live = false, false
	d.versionRetry.Reset()
	d.io.known, d.io.levels, d.io.drivenHigh = 0, allLines, 0
	for line, point := range ioPoints {
		if d.io.outputs>>line&1 == 1 {
			d.host.Report(point, nil)
		}
	}
}

func (d *driver) Connect(link devices.Link) error {
	err := d.converse(link, probeFrame(d.unfinished), probeReply, 0)
	if err == nil && !d.config.I2C {
		// Noise can make the start of a long probe's answer look like its end.
		err = settle(link)
	}
	if !d.probed {
		// What came before the first request may be of any age.
		d.probed, d.keypad.missed = true, nil
	}
	if err != nil {
		return err
	}
	d.unfinished, d.answeredAt = 0, d.askedAt
	d.host.Report("message_count", int(d.lastMessage)+1)
	return nil
}

func (d *driver) Poll(link devices.Link) error {
	if err := d.await(link); err != nil {
		return err
	}
	if err := d.readLevels(link); err != nil {
		return err
	}
	if !d.keypad.live {
		d.keypad.resume(d.io.levels)
	}
	if at := d.io.triggerAt; !at.IsZero() && time.Now().After(at) {
		d.io.triggerAt = time.Time{}
		d.forgetText()
	}
	if err := d.configure(link); err != nil || d.versionKnown || !d.versionRetry.Due(5*time.Second) {
		return err
	}
	version, err := d.read(link, askVersion, len("2.0"))
	if d.versionKnown = err == nil; d.versionKnown {
		d.host.Report("firmware", toText(version))
	}
	return err
}

// followsKeys is whether polls are too rare to see a release. A key's code then
// asks for a Restore, which is the one way to get a turn on the bus sooner.
func (d *driver) followsKeys() bool { return d.config.Poll > slowPoll && !d.config.I2C }

func (d *driver) Restore(link devices.Link, cause devices.Cause) error {
	if err := d.await(link); err != nil {
		return err
	}
	if cause == devices.Refresh {
		d.doubtDisplay()
	}
	steps := append([]step{d.glyphStep, d.indicationStep, d.scrollStep}, d.rowSteps(0, d.model.rows-1)...)
	if err := d.catchUp(link, steps...); err != nil {
		return err
	}
	if d.config.RestoreOutputs {
		if err := d.restoreOutputs(link); err != nil {
			return err
		}
	}
	if !d.followsKeys() || len(d.keypad.held()) == 0 {
		return nil
	}
	d.host.Repaint()
	if err := d.pause(link, slowPoll/4); err != nil {
		return err
	}
	return d.readLevels(link)
}

func (d *driver) Set(link devices.Link, point string, value any) error {
	if err := d.await(link); err != nil {
		return err
	}
	if row := slices.Index(linePoints[:], point); row >= 0 {
		return d.paint(link, row, row)
	}
	if line := slices.Index(ioPoints[:], point); line >= 0 {
		return d.setOutput(link, line, value == true)
	}
	for _, indication := range indications {
		if indication.point == point {
			return d.indicate(link, point, indication.frames[value], value)
		}
	}
	return devices.Invalid("%s cannot be set", point)
}
