package broker

import (
	"bytes"
	"encoding/binary"
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/backlog"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
)

const (
	// saveAfter is how long a record may be unacknowledged before it goes to
	// the disk. With the tick, it leaves the disk 400 ms of the promised second.
	saveAfter  = 500 * time.Millisecond
	keeperTick = 100 * time.Millisecond
	// noteEvery spaces the writes that only note what has been delivered.
	noteEvery = time.Second
	// readAhead is the number of old records below which more are read.
	readAhead = 1024
)

// keeper does all of a broker's disk work, on a goroutine of its own, so that
// a slow card delays neither a bus nor a live record.
type keeper struct {
	out *outbox
	log *backlog.Log
	// behind is whether the log has something to sync.
	behind bool
	synced time.Time
}

func (k *keeper) run(stop <-chan struct{}) {
	defer k.out.tick.Stop()
	k.behind = true
	for {
		k.pass(false)
		select {
		case <-k.out.tick.C:
		case <-k.out.nudge:
		case <-stop:
			k.pass(true)
			return
		}
	}
}

func (k *keeper) pass(last bool) {
	o, now := k.out, time.Now()
	o.mu.Lock()
	fresh := o.toSave(now, k.log.Next(), last)
	o.trim(now)
	acked := o.acked
	o.acked = nil
	// What is still in the queue may yet go live.
	from, before := o.oldFrom, k.log.Next()+backlog.ID(len(fresh))
	if i := slices.IndexFunc(o.queue[:o.kept], func(e *entry) bool { return e.id != 0 }); i >= 0 {
		before = o.queue[i].id
	}
	hungry, epoch := o.open && len(o.old) < readAhead && from < before, o.epoch
	o.mu.Unlock()

	var data []byte
	for _, record := range fresh {
		data = appendRecord(data[:0], record)
		k.log.Append(data)
	}
	for _, id := range acked {
		k.log.Ack(id)
	}
	k.behind = k.behind || len(acked) > 0
	switch {
	case last:
		k.log.Close()
	case len(fresh) > 0 || k.behind && now.Sub(k.synced) >= noteEvery:
		k.behind, k.synced = !k.log.Sync(), now
	}
	if hungry {
		k.read(from, before, epoch)
	}

	stats := k.log.Stats()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stored, o.ticking = stats, false
	if k.behind || len(o.queue) > 0 || len(o.acked) > 0 {
		o.keepTicking()
	}
}

// toSave numbers and returns all unsaved records, once one of them is overdue.
func (o *outbox) toSave(now time.Time, id backlog.ID, all bool) (records []*feed.Record) {
	for o.kept < len(o.queue) && !o.queue[o.kept].unsaved() {
		o.kept++
	}
	rest := o.queue[o.kept:]
	if len(rest) == 0 || !all && now.Sub(rest[0].taken) < saveAfter && len(rest) < mostLive/2 {
		return nil
	}
	for _, e := range rest {
		if e.unsaved() {
			e.id, records = id, append(records, e.record)
			id++
		}
	}
	o.kept = len(o.queue)
	return records
}

func (k *keeper) read(from, before backlog.ID, epoch int) {
	items, next := k.log.Read(from, before)
	// Reading finds damage, and a read that failed has to be tried again.
	k.behind = k.behind || len(items) > 0 || next < before
	parcels := make([]parcel, 0, len(items))
	for _, item := range items {
		if record := parseRecord(item.Data); record != nil && k.out.filter.allows(record.Device, record.Name) {
			parcels = append(parcels, parcel{Record: record, old: true, id: item.ID})
		} else {
			k.log.Ack(item.ID)
		}
	}
	o := k.out
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.epoch == epoch {
		o.old, o.oldFrom = append(o.old, parcels...), next
		signal(o.wake)
		if from < next && next < before {
			signal(o.nudge)
		}
	}
}

// A record of the backlog is 's' for a state or 'e' for an event, its time in
// Unix milliseconds as eight bytes, big-endian, and then its device, its name
// and its payload with a zero byte between them. The backlog's format version
// covers this too.
func appendRecord(data []byte, record *feed.Record) []byte {
	kind := byte('s')
	if record.Kind == feed.Event {
		kind = 'e'
	}
	data = binary.BigEndian.AppendUint64(append(data, kind), uint64(record.Time.UnixMilli()))
	data = append(append(data, record.Device...), 0)
	data = append(append(data, record.Name...), 0)
	return append(data, record.Payload...)
}

func parseRecord(data []byte) *feed.Record {
	if len(data) < 9 || data[0] != 's' && data[0] != 'e' {
		return nil
	}
	device, rest, _ := bytes.Cut(data[9:], []byte{0})
	name, payload, ok := bytes.Cut(rest, []byte{0})
	if !ok {
		return nil
	}
	record := &feed.Record{
		Kind: feed.State, Device: string(device), Name: string(name), Payload: payload,
		Time: time.UnixMilli(int64(binary.BigEndian.Uint64(data[1:]))),
	}
	if data[0] == 'e' {
		record.Kind = feed.Event
	}
	return record
}
