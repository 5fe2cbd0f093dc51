package web

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/topics"
)

const (
	historyLength = 200
	viewerBacklog = 8192
)

// board is what the console and the metrics know of the plant.
type board struct {
	mu      sync.Mutex
	present feed.Present
	ledgers map[string]*ledger
	// strays counts, by outcome, the requests for devices that do not exist.
	// Their names come from outside, so they must not become labels.
	strays  map[string]uint64
	history []*feed.Record
	viewers []*viewer
}

type viewer = queue[*feed.Record]

// ledger is the past of one device.
type ledger struct {
	hadStatus        bool
	trends           map[string]*trend
	events, requests map[string]uint64
}

func newBoard() *board {
	return &board{ledgers: map[string]*ledger{}, strays: map[string]uint64{}}
}

// Take makes the board a feed.Sink.
func (b *board) Take(record *feed.Record) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.present.Take(record)
	if b.enter(record) {
		for _, v := range b.viewers {
			v.put(record)
		}
	}
}

// enter books a record, and says whether browsers have a use for it.
func (b *board) enter(record *feed.Record) bool {
	device := b.ledgers[record.Device]
	switch {
	case record.Kind == feed.Meta:
		b.declare(record.Device, record.Info.Spec)
	case record.Kind == feed.Result:
		return b.enterResult(device, record)
	case device == nil:
		return false
	case record.Kind == feed.State:
		if t := device.trends[record.Name]; t != nil {
			t.add(record.Time, record.Value)
		}
	case record.Kind == feed.Status:
		// Every device starts offline, which is no news.
		if device.hadStatus || isOnline(record) {
			b.remember(record)
		}
		device.hadStatus = true
		b.breakTrends(device, record)
	case record.Kind == feed.Event:
		b.remember(record)
		device.events[record.Name]++
	case record.Kind == feed.Removed:
		delete(b.ledgers, record.Device)
	}
	return true
}

func (b *board) declare(id string, spec devices.Spec) {
	device := b.ledgers[id]
	if device == nil {
		device = &ledger{events: map[string]uint64{}, requests: map[string]uint64{outcomeOK: 0}}
		b.ledgers[id] = device
	}
	trends := map[string]*trend{}
	for _, point := range spec.Points {
		if point.Kind == devices.Measurement {
			trends[point.Name] = cmp.Or(device.trends[point.Name], &trend{})
		}
	}
	device.trends = trends
	// A counter that starts at zero lets Prometheus see the first event.
	for _, event := range spec.Events {
		device.events[event.Name] += 0
	}
}

const outcomeOK = "ok"

// enterResult shows only failures: a flow that writes a line ten times a
// second would drown everything else.
func (b *board) enterResult(device *ledger, record *feed.Record) bool {
	result, _ := record.Value.(topics.Result)
	counts := b.strays
	if device != nil {
		counts = device.requests
	}
	counts[cmp.Or(string(result.Code), outcomeOK)]++
	if result.OK || result.Code == topics.CodeSuperseded {
		return false
	}
	b.remember(record)
	return true
}

// breakTrends leaves a gap for as long as a device is offline.
func (b *board) breakTrends(device *ledger, status *feed.Record) {
	states := b.present.Device(status.Device).States
	for name, t := range device.trends {
		switch state := states[name]; {
		case state == nil:
		case isOnline(status):
			t.add(status.Time, state.Value)
		default:
			t.add(status.Time, nil)
		}
	}
}

func isOnline(status *feed.Record) bool { return status != nil && status.Value == true }

func (b *board) remember(record *feed.Record) {
	if len(b.history) == historyLength {
		b.history = b.history[1:]
	}
	b.history = append(b.history, record)
}

func (b *board) join() *viewer {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := newQueue[*feed.Record](viewerBacklog)
	b.viewers = append(b.viewers, v)
	return v
}

func (b *board) leave(v *viewer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.viewers = slices.DeleteFunc(b.viewers, func(other *viewer) bool { return other == v })
}

// snapshot is the present and the recent past.
type snapshot struct {
	present, history []*feed.Record
	trends           map[string]map[string]trend
}

// restart empties a viewer's queue, and returns all that came before whatever
// the queue gets next.
func (b *board) restart(v *viewer) snapshot {
	b.mu.Lock()
	defer b.mu.Unlock()
	v.drain()
	all := snapshot{slices.Collect(b.present.All), slices.Clone(b.history), map[string]map[string]trend{}}
	for id, device := range b.ledgers {
		for name, t := range device.trends {
			if t.last.at == 0 {
				continue
			}
			if all.trends[id] == nil {
				all.trends[id] = map[string]trend{}
			}
			all.trends[id][name] = *t
		}
	}
	return all
}

// simulated lists the devices that are models.
func (b *board) simulated() (list []*feed.Device) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, device := range b.present.Devices() {
		if device.Meta.Info.Simulated {
			list = append(list, device.Meta.Info)
		}
	}
	return list
}

// tally is a copy of what the metrics need of one device.
type tally struct {
	feed.Latest
	events, requests map[string]uint64
}

func (b *board) tallies() (list []tally, strays map[string]uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, device := range b.present.Devices() {
		past := b.ledgers[device.Meta.Device]
		latest := feed.Latest{Meta: device.Meta, Status: device.Status, States: maps.Clone(device.States)}
		list = append(list, tally{latest, maps.Clone(past.events), maps.Clone(past.requests)})
	}
	return list, maps.Clone(b.strays)
}
