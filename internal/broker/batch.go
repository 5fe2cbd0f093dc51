package broker

import (
	"bytes"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/topics"
)

const batchEnd = "]}"

// batchFormat gathers records into one message on one topic. The bridge's
// status, requests and results are those of the JSON format.
type batchFormat struct {
	jsonFormat
	// body lacks its end, and goes out at closesAt unless it is full sooner.
	body     []byte
	parcels  []parcel
	closesAt time.Time
}

// Azure IoT Hub has no topic but the one for telemetry.
func (f *batchFormat) hasStatus() bool { return f.config.Preset != config.PresetAzure }

func (f *batchFormat) will() *message {
	if !f.hasStatus() {
		return nil
	}
	return f.jsonFormat.will()
}

func (f *batchFormat) goodbye() {
	if f.hasStatus() {
		f.jsonFormat.goodbye()
	}
}

func (f *batchFormat) begin() {
	f.out.begin(true)
	if f.hasStatus() {
		f.send(f.retained(f.prefix.BridgeStatus(), []byte(topics.Online)))
	}
}

func (f *batchFormat) fill(now time.Time) {
	for len(f.queue) == 0 {
		p, ok := f.take(now, appetite{})
		if !ok {
			break
		}
		switch p.Kind {
		case feed.State, feed.Event, feed.Status:
			f.add(p, now)
		case feed.Result:
			f.send(f.message(p))
		case feed.Meta, feed.Removed:
			f.out.settle(p)
		}
	}
	switch {
	case len(f.parcels) == 0 || len(f.queue) > 0:
	case !now.Before(f.closesAt) || f.stopping.Err() != nil:
		f.close()
	default:
		f.wakeAt(f.closesAt)
	}
}

func (f *batchFormat) add(p parcel, now time.Time) {
	record := batchRecord(p)
	if len(f.parcels) > 0 && len(f.body)+len(",")+len(record)+len(batchEnd) > f.config.Batch.Size {
		f.close()
	}
	if len(f.parcels) == 0 {
		f.body = append(append([]byte(`{"gateway":`), topics.Encode(f.config.Prefix)...), `,"records":[`...)
		f.closesAt = now.Add(f.config.Batch.Interval)
	} else {
		f.body = append(f.body, ',')
	}
	f.body, f.parcels = append(f.body, record...), append(f.parcels, p)
	if len(f.parcels) == f.poison.batchLimit(now) {
		f.close()
	}
}

func (f *batchFormat) close() {
	f.send(message{
		topic: f.config.Batch.Topic, payload: append(f.body, batchEnd...), qos: f.config.QoS,
		parcels: f.parcels, sharedTopic: true,
	})
	f.body, f.parcels = nil, nil
}

// batchRecord is the usual payload, led by what its topic would have said.
func batchRecord(p parcel) []byte {
	head := struct {
		Device  string `json:"device"`
		Point   string `json:"point,omitempty"`
		Event   string `json:"event,omitempty"`
		Backlog bool   `json:"backlog,omitempty"`
	}{Device: p.Device, Backlog: p.old}
	payload := p.Payload
	switch p.Kind {
	case feed.Event:
		head.Event = p.Name
	case feed.Status:
		head.Point, payload = "status", topics.Encode(topics.State{Value: string(p.Payload), TS: topics.Timestamp(p.Time)})
	default:
		head.Point = p.Name
	}
	record := topics.Encode(head)
	if fields := bytes.TrimPrefix(payload, []byte("{")); len(fields) > len("}") {
		record[len(record)-1] = ','
		record = append(record, fields...)
	}
	return record
}
