package broker

import (
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/version"
	"github.com/panel2mqtt/panel2mqtt/topics"
)

// addOn publishes topics of its own beside those of the JSON format. One is
// made for each connection, in newJSONFormat, and all its methods run on the
// session's goroutine, where it may use:
//
//   - session.send, to queue a message, whose acked is called once the broker
//     has it; what a lost connection did not deliver is not sent again
//   - session.after, to be called back later on this connection
//   - session.out.renew, to have the present sent again, which also brings
//     every device's Meta record by once more
//   - session.out.deviceIDs, for the devices that this broker sees now
//   - session.options.Store with session.storeKey, to remember across restarts
type addOn interface {
	// filters are the topics to subscribe to, and receive gets their messages.
	filters() []string
	receive(m incoming)
	// connected is called once the subscriptions stand, before any record.
	connected()
	// declared gets each Meta record, already filtered, and each Removed
	// record. Every connection starts with the Meta of all devices. What it
	// sends goes out before that device's states.
	declared(record *feed.Record)
}

// jsonFormat gives each record a topic of its own, with its payload as it is.
type jsonFormat struct {
	*session
	addOns []addOn
	// listed is what bridge/info last said.
	listed []string
	// declarations counts the Meta and Removed records of each device.
	declarations map[string]int
	// blank is each device's points that were first declared on this connection
	// and have had no state yet, so that the broker holds nothing to clear.
	blank map[string][]string
}

func newJSONFormat(s *session) *jsonFormat {
	f := &jsonFormat{session: s}
	f.addOns = []addOn{newDiscovery(f)}
	return f
}

// retained is a message for a topic that holds a present value.
func (s *session) retained(topic string, payload []byte) message {
	return message{topic: topic, payload: payload, qos: s.config.QoS, retain: s.config.Retain}
}

func (f *jsonFormat) will() *message {
	will := f.retained(f.prefix.BridgeStatus(), []byte(topics.Offline))
	return &will
}

func (f *jsonFormat) goodbye() { f.send(*f.will()) }

func (f *jsonFormat) filters() (filters []string) {
	if f.config.Commands {
		filters = f.prefix.RequestFilters()
	}
	for _, addOn := range f.addOns {
		filters = append(filters, addOn.filters()...)
	}
	return filters
}

func (f *jsonFormat) request(m incoming) bool {
	device, verb, name, ok := f.prefix.ParseRequest(m.topic)
	if ok {
		f.submit(feed.Request{Device: device, Verb: verb, Name: name, Payload: m.payload, Retained: m.retained})
	}
	return ok
}

func (f *jsonFormat) receive(m incoming) {
	for _, addOn := range f.addOns {
		addOn.receive(m)
	}
}

func (f *jsonFormat) begin() {
	f.out.begin(true)
	f.send(f.retained(f.prefix.BridgeStatus(), []byte(topics.Online)))
	f.list()
	f.clearAbsent(f.listed)
	for _, addOn := range f.addOns {
		addOn.connected()
	}
}

// list sends bridge/info, if it has changed.
func (f *jsonFormat) list() {
	if ids := f.out.deviceIDs(); f.listed == nil || !slices.Equal(ids, f.listed) {
		f.listed = ids
		f.send(f.retained(f.prefix.BridgeInfo(), topics.Encode(topics.Info{Version: version.String(), Devices: ids})))
	}
}

func (f *jsonFormat) fill(now time.Time) {
	p, ok := f.take(now, appetite{aged: true, paced: true})
	if !ok {
		return
	}
	if p.Kind != feed.Removed {
		f.send(f.message(p))
	}
	if p.Kind == feed.State && !p.old {
		f.stated(p.Device, p.Name)
	}
	if p.Kind != feed.Meta && p.Kind != feed.Removed {
		return
	}
	f.declare(p.Device, p.Info)
	if p.Kind == feed.Removed {
		f.send(message{parcels: []parcel{p}})
	}
	if p.Kind == feed.Removed || !slices.Contains(f.listed, p.Device) {
		f.list()
	}
	for _, addOn := range f.addOns {
		addOn.declared(p.Record)
	}
}

func (f *jsonFormat) message(p parcel) message {
	m := message{payload: p.Payload, qos: f.config.QoS, parcels: []parcel{p}, liveUntil: p.liveUntil()}
	switch {
	case p.Kind == feed.State && p.old:
		m.topic = f.prefix.BacklogState(p.Device, p.Name)
	case p.Kind == feed.Event && p.old:
		m.topic = f.prefix.BacklogEvent(p.Device, p.Name)
	case p.Kind == feed.Event:
		m.topic = f.prefix.Event(p.Device, p.Name)
	case p.Kind == feed.Result:
		m.topic = f.prefix.Result(p.Device)
	case p.Kind == feed.State:
		m.topic, m.retain = f.prefix.State(p.Device, p.Name), f.config.Retain
	case p.Kind == feed.Status:
		m.topic, m.retain = f.prefix.Status(p.Device), f.config.Retain
	default:
		m.topic, m.retain = f.prefix.Meta(p.Device), f.config.Retain
	}
	return m
}
