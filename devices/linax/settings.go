package linax

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const (
	channelSize  = 0x4F
	keptChannels = "channels"
)

// settings are the parameters that points depend on.
type settings struct {
	// blocks are the four channels, and then the chart speeds.
	blocks [5]block
	// complete is whether each has been read once, and channels is what was declared then.
	complete bool
	channels [4]channel

	reviewDue chore
	next      int
}

type block struct {
	span
	// content is nil until it has been read.
	content []byte
	doubted bool
}

// channel is what the declaration and the alarms need to know of one.
type channel struct {
	off        bool
	unit       string
	low, high  float64
	limitTexts [2]string
}

// keptChannel is what a channel's points were last declared from.
type keptChannel struct {
	Off  bool    `json:"off,omitempty"`
	Unit string  `json:"unit,omitempty"`
	Low  float64 `json:"low"`
	High float64 `json:"high"`
}

// recallChannels declares the points of the last run. Otherwise each start would
// drop the units and bring back the channels that are off, until the recorder answers.
func (d *driver) recallChannels() {
	var kept [4]keptChannel
	if !d.host.Kept(keptChannels, &kept) {
		return
	}
	var last [4]channel
	for n, c := range kept {
		last[n] = channel{off: c.Off, unit: c.Unit, low: c.Low, high: c.High}
	}
	d.host.Redeclare(declarePoints(last))
}

func (d *driver) declareChannels() {
	var kept [4]keptChannel
	for n, c := range d.settings.channels {
		kept[n] = keptChannel{c.off, c.unit, c.low, c.high}
	}
	d.host.Keep(keptChannels, kept, devices.Soon)
	d.host.Redeclare(declarePoints(d.settings.channels))
}

func newSettings() (s settings) {
	for n := range channels {
		s.blocks[n].span = span{areaChannels + byte(n), 0, channelSize}
	}
	// The speeds alone: the password before them is never read.
	s.blocks[len(channels)].span = span{areaSystem, byName[speedPoints[0]].at.offset, len(speedPoints)}
	return s
}

// bytesOf returns where a parameter is held, or nil.
func (s *settings) bytesOf(p parameter) []byte {
	for _, b := range s.blocks {
		if b.content != nil && b.contains(p.at) {
			return b.content[p.at.offset-b.offset:][:p.at.size]
		}
	}
	return nil
}

func (s *settings) value(name string) any {
	p := byName[canonical(name)]
	if content := s.bytesOf(p); content != nil {
		return p.decode(content)
	}
	return nil
}

func (s *settings) describeChannel(name string) channel {
	word := func(field string) string { text, _ := s.value(name + "." + field).(string); return text }
	number := func(field string) float64 { n, _ := s.value(name + "." + field).(float64); return n }

	c := channel{off: word("signal") == "off", unit: word("unit")}
	if c.unit == "custom" {
		c.unit = cmp.Or(strings.TrimSpace(word("custom_unit")), signalUnit(word("signal"), word("temperature_unit")))
	}
	from, to := number("scale_start"), number("scale_end")
	if from == to {
		from, to = number("range_start"), number("range_end")
	}
	c.low, c.high = min(from, to), max(from, to)
	for i := range c.limitTexts {
		side := "below"
		if word(fmt.Sprint("limit", i+1, "_function")) == "max" {
			side = "above"
		}
		c.limitTexts[i] = fmt.Sprint(cmp.Or(strings.TrimSpace(word("text")), capitalised(name)), " ", side, " limit ", i+1)
	}
	return c
}

func signalUnit(signal, temperatureUnit string) string {
	if signal == "pt100" || strings.HasPrefix(signal, "tc_") {
		return temperatureUnit
	}
	return strings.TrimLeft(signal, "+-0123456789")
}

func (d *driver) publishSettings() {
	s := &d.settings
	if slices.ContainsFunc(s.blocks[:], func(b block) bool { return b.content == nil }) {
		return
	}
	before := s.channels
	for n, name := range channels {
		s.channels[n] = s.describeChannel(name)
	}
	if !s.complete || s.channels != before {
		s.complete = true
		d.declareChannels()
	}
	for _, point := range speedPoints {
		d.host.Report(point, s.value(point))
	}
	for _, limit := range limitPoints {
		d.host.Report(limit+"_value", s.value(limit))
	}
}

// learn takes note of a parameter that was just read by itself.
func (d *driver) learn(p parameter, content []byte) {
	if held := d.settings.bytesOf(p); held != nil {
		copy(held, content)
		d.publishSettings()
	}
}

// loadSettings reads the blocks that need it, and says whether any did.
func (d *driver) loadSettings(link devices.Link, needed func(*block) bool) (sent bool, err error) {
	for i := range d.settings.blocks {
		b := &d.settings.blocks[i]
		if !needed(b) {
			continue
		}
		if sent {
			if err := link.Yield(); err != nil {
				return sent, err
			}
		}
		sent = true
		if err := d.load(link, b); err != nil {
			return sent, err
		}
	}
	return sent, nil
}

// load takes a channel that the recorder will not talk about for one that is not fitted.
func (d *driver) load(link devices.Link, b *block) error {
	content, err := d.read(link, b.span)
	switch {
	case isRefusal(err) && b.content != nil:
		content = b.content
	case isRefusal(err) && b.area != areaSystem:
		content = make([]byte, b.size)
	case err != nil:
		return err
	}
	b.content, b.doubted = content, false
	d.publishSettings()
	return nil
}

// firstSettings comes before the first measurement, which needs its unit.
func (d *driver) firstSettings(link devices.Link) error {
	if d.settings.complete {
		return nil
	}
	d.settings.reviewDue.Due(d.reviewPeriod())
	d.done(&d.settings.reviewDue)
	if _, err := d.loadSettings(link, func(b *block) bool { return b.content == nil }); err != nil {
		return err
	}
	return link.Yield()
}

// reviewPeriod is the time between two blocks. They take a tenth of a slow bus at most.
func (d *driver) reviewPeriod() time.Duration {
	const bits = 11 * (channelSize + 27)
	return max(2*time.Second, 10*bits*(time.Second/time.Duration(max(d.config.Baud, 600))))
}

// reviewSettings reads the blocks in turn, to find what was changed at the
// recorder. A slow poll takes several at a time.
func (d *driver) reviewSettings(link devices.Link) error {
	s, period := &d.settings, d.reviewPeriod()
	if !s.reviewDue.Due(period) {
		return nil
	}
	for range min(max(int(d.config.Poll/period), 1), len(s.blocks)) {
		if err := d.attend(link, &s.reviewDue, d.reviewNext); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) reviewNext(link devices.Link) error {
	s := &d.settings
	b := &s.blocks[s.next]
	s.next = (s.next + 1) % len(s.blocks)
	return d.load(link, b)
}
