package broker

import (
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/feed"
)

// slot is one retained topic: a device's meta or status, or a point's state.
// It sees to it that the topic ends at the latest value and never goes back.
type slot struct {
	device *deviceSlots
	latest *entry
	// floor is the newest entry that was handed out for the live topic.
	floor uint64
	// due is whether the slot waits to be renewed. If that is to be inOrder,
	// replay has the changes that go first; otherwise they go by the backlog.
	due, inOrder bool
	replay       []*entry
	// gone is a point that is no longer declared, or a removed device's status.
	gone bool
}

func (s *slot) remember(e *entry) {
	if s.due && s.inOrder && e.record.Kind == feed.State && len(s.replay) < mostLive {
		s.replay = append(s.replay, e)
	}
}

// superseded is whether sending the entry would turn its topic back, or bring
// back a topic that was cleared.
func (e *entry) superseded() bool {
	s := e.slot
	return s != nil && (e.seq < s.floor || s.gone && e.seq < s.device.meta.floor)
}

type deviceSlots struct {
	id string
	// meta ends with the Removed record of a device that is gone.
	meta, status *slot
	states       map[string]*slot
}

// present is the outbox's view of the retained topics, under its lock.
type present struct {
	order    []*deviceSlots
	byID     map[string]*deviceSlots
	renewals []*slot
	// opening counts the renewals that are left of a connection's first ones.
	opening int
}

// file makes an entry the latest of its slot, and is true if it is the first.
func (p *present) file(e *entry) (first bool) {
	record := e.record
	device := p.byID[record.Device]
	if device == nil && record.Kind == feed.Meta {
		device = &deviceSlots{id: record.Device, states: map[string]*slot{}}
		device.meta, device.status = &slot{device: device}, &slot{device: device}
		if p.byID == nil {
			p.byID = map[string]*deviceSlots{}
		}
		p.byID[device.id], p.order = device, append(p.order, device)
	}
	if device == nil {
		return false
	}
	switch record.Kind {
	case feed.Meta, feed.Removed:
		e.slot = device.meta
		device.prune(record)
	case feed.Status:
		e.slot = device.status
	case feed.State:
		if e.slot = device.states[record.Name]; e.slot == nil {
			e.slot = &slot{device: device}
			device.states[record.Name] = e.slot
		}
	case feed.Event, feed.Result:
		return false
	}
	first, e.slot.latest = e.slot.latest == nil, e
	e.slot.remember(e)
	return first
}

func (d *deviceSlots) prune(record *feed.Record) {
	if record.Kind == feed.Removed {
		d.status.gone, d.status = true, &slot{device: d}
	}
	for name, state := range d.states {
		if record.Kind == feed.Meta {
			if _, declared := record.Info.Spec.Point(name); declared {
				continue
			}
		}
		state.gone = true
		delete(d.states, name)
	}
}

// forget drops a removed device, unless it has come back.
func (p *present) forget(removed *feed.Record) {
	if device := p.byID[removed.Device]; device != nil && device.meta.latest.record == removed {
		delete(p.byID, device.id)
		p.order = slices.DeleteFunc(p.order, func(d *deviceSlots) bool { return d == device })
	}
}

// deviceIDs lists the devices that are declared now.
func (o *outbox) deviceIDs() []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	ids := make([]string, 0, len(o.order))
	for _, device := range o.order {
		if device.meta.latest.record.Kind == feed.Meta {
			ids = append(ids, device.id)
		}
	}
	return ids
}

func (p *present) renewSlot(s *slot, inOrder bool) {
	if s == nil || s.latest == nil {
		return
	}
	if !s.due {
		s.due, s.inOrder, p.renewals = true, inOrder, append(p.renewals, s)
	}
	if !inOrder {
		s.inOrder, s.replay = false, nil
	}
}

// renewDevice puts the status last, so that whoever waits for "online" finds
// the states already there.
func (p *present) renewDevice(device *deviceSlots, inOrder bool) {
	p.renewSlot(device.meta, inOrder)
	if info := device.meta.latest.record.Info; info != nil {
		for _, point := range info.Spec.Points {
			p.renewSlot(device.states[point.Name], inOrder)
		}
	}
	p.renewSlot(device.status, inOrder)
}

// catchUp renews a slot that has fallen behind.
func (p *present) catchUp(s *slot) {
	if s == s.device.meta || s == s.device.status {
		p.renewDevice(s.device, false)
	} else {
		p.renewSlot(s, false)
	}
}

func (p *present) forgetRenewals() {
	for _, s := range p.renewals {
		s.due, s.replay = false, nil
	}
	p.renewals = nil
}

func (p *present) nextRenewal(now time.Time) (parcel, bool) {
	for len(p.renewals) > 0 {
		s := p.renewals[0]
		for len(s.replay) > 0 {
			e := s.replay[0]
			s.replay = s.replay[1:]
			if e != s.latest && e.phase == waiting && !e.superseded() && now.Sub(e.record.Time) <= liveFor {
				return e.fly(), true
			}
		}
		p.renewals, p.opening = p.renewals[1:], max(p.opening-1, 0)
		s.due, s.replay = false, nil
		if s.gone {
			continue
		}
		renewal := parcel{Record: s.latest.record}
		if s.latest.phase == waiting {
			renewal = s.latest.fly()
		}
		s.floor, renewal.renewal = s.latest.seq, true
		return renewal, true
	}
	return parcel{}, false
}
