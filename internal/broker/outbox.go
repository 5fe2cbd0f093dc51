package broker

import (
	"slices"
	"sync"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/backlog"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
)

const (
	// liveFor is the age up to which a record may go on a live topic.
	liveFor = 5 * time.Second
	// mostLive records wait in memory for their turn; more go by the backlog.
	mostLive = 16 << 10
	// mostQueued bounds the memory even while the disk hangs.
	mostQueued = 4 * mostLive
	// mostLate results are kept through an outage.
	mostLate = 1024
)

// phase is how far a record has come.
type phase uint8

const (
	waiting phase = iota
	flying        // handed to the connection
	stale         // missed the live topic, and is left to the backlog
	done          // acknowledged
)

// entry is a record in the queue.
type entry struct {
	record *feed.Record
	// slot is the retained topic that the record is a value of, if any.
	slot  *slot
	seq   uint64
	taken time.Time
	phase phase
	// id is its number in the backlog, once it is there too.
	id backlog.ID
}

// unsaved is whether a crash would lose a record that must not be lost.
func (e *entry) unsaved() bool {
	return e.id == 0 && e.phase != done && (e.record.Kind == feed.State || e.record.Kind == feed.Event)
}

// parcel is a record on its way to the broker. Whoever takes one from the
// outbox settles or postpones it, or else the end of the connection returns it.
type parcel struct {
	*feed.Record
	// renewal is a part of the present, and old is from the backlog.
	renewal, old bool
	entry        *entry
	id           backlog.ID
}

// outbox decides what goes to the broker next: the present, a live record or
// one from the backlog. The buses fill it, the connection empties it, and the
// keeper moves what lingers to the disk and back. Nobody does I/O under its lock.
type outbox struct {
	filter filter
	// wake tells the connection, and nudge the keeper, that there is work.
	wake, nudge chan struct{}

	mu sync.Mutex
	// priming is true while the hub hands over the present, and closed once
	// another outbox has taken over.
	priming, closed bool
	predecessor     *outbox
	present

	seq   uint64
	queue []*entry
	// cursor is the first entry that the connection has not looked at, and
	// kept the first that the keeper has not.
	cursor, kept int
	// late are results that outlived the queue.
	late []*entry

	// open is whether a connection is taking parcels, and since is when that
	// last changed.
	open  bool
	since time.Time
	turn  uint

	// old is read ahead from the backlog, up to oldFrom. A new epoch voids a
	// read that is under way.
	old     []parcel
	oldFrom backlog.ID
	epoch   int
	acked   []backlog.ID

	// tick is the keeper's timer, which stands still while ticking is false.
	tick    *time.Timer
	ticking bool
	stored  backlog.Stats
	dropped uint64
}

func newOutbox(filter filter, predecessor *outbox) *outbox {
	return &outbox{
		filter: filter, predecessor: predecessor, priming: true, since: time.Now(),
		wake: make(chan struct{}, 1), nudge: make(chan struct{}, 1),
		tick: time.NewTimer(keeperTick), ticking: true,
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (o *outbox) locked(change func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change()
}

// Take queues a record. It runs on a bus's goroutine, under the hub's lock.
func (o *outbox) Take(record *feed.Record) {
	if before := o.predecessor; before != nil {
		// Under the hub's lock no record can reach both outboxes, or neither.
		before.locked(func() { before.closed = true })
		o.predecessor = nil
	}
	if record = o.filter.apply(record); record == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return
	}
	o.seq++
	e := &entry{record: record, seq: o.seq, taken: time.Now()}
	if first := o.file(e); first && o.priming {
		e.phase = done
		return
	}
	if len(o.queue) == mostQueued {
		o.overflow()
	}
	o.queue = append(o.queue, e)
	if len(o.queue)-o.kept == mostLive/2 {
		signal(o.nudge)
	}
	o.keepTicking()
	signal(o.wake)
}

func (o *outbox) keepTicking() {
	if !o.ticking {
		o.ticking = true
		o.tick.Reset(keeperTick)
	}
}

func (o *outbox) overflow() {
	oldest := o.queue[0]
	if oldest.phase == waiting {
		o.retire(oldest)
	}
	if oldest.unsaved() {
		o.dropped++
	}
	o.pop()
}

func (o *outbox) pop() {
	o.queue[0] = nil
	o.queue, o.cursor, o.kept = o.queue[1:], max(o.cursor-1, 0), max(o.kept-1, 0)
}

// retire takes a record off the live path. Its topic still gets the present.
func (o *outbox) retire(e *entry) {
	e.phase = stale
	switch {
	case e.record.Kind == feed.Result:
		o.late = append(o.late[max(len(o.late)+1-mostLate, 0):], e)
	case e.slot != nil && e.seq >= e.slot.floor:
		o.catchUp(e.slot)
	}
	signal(o.wake)
}

// trim lets go of what is acknowledged, or too old and safe in the backlog.
func (o *outbox) trim(now time.Time) {
	for len(o.queue) > 0 {
		e := o.queue[0]
		if e.phase == waiting && (now.Sub(e.record.Time) > liveFor || len(o.queue) > mostLive) {
			o.retire(e)
		}
		if e.phase == waiting || e.phase == flying || e.unsaved() {
			return
		}
		o.pop()
	}
}

// begin starts a connection's parcels with the present. After a mere blip, and
// if replay allows, each point's few changes go out in order instead.
func (o *outbox) begin(replay bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.forgetRenewals()
	o.renewAll(replay && time.Since(o.since) < liveFor)
	o.open, o.since, o.opening = true, time.Now(), len(o.renewals)
	signal(o.nudge)
}

// renew has the present sent again.
func (o *outbox) renew() {
	o.locked(func() { o.renewAll(true) })
	signal(o.wake)
}

func (o *outbox) renewAll(inOrder bool) {
	for _, device := range o.order {
		o.renewDevice(device, inOrder)
	}
	for _, e := range o.queue {
		if e.phase == waiting && e.slot != nil {
			e.slot.remember(e)
		}
	}
}

// end takes back all that the connection left unacknowledged.
func (o *outbox) end() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, e := range o.queue {
		if e.phase == flying {
			e.phase = waiting
		}
	}
	for _, e := range o.late {
		e.phase = stale
	}
	if o.open {
		o.open, o.since = false, time.Now()
	}
	o.cursor, o.old, o.oldFrom = 0, nil, 0
	o.epoch++
}

// appetite is what a connection can take just now.
type appetite struct {
	// bulk is room for the present or the backlog, and old allows the latter.
	bulk, old bool
	// strict holds live records back for as long as the first present takes.
	strict bool
	// aged holds the backlog back until its records are too old to be live.
	aged bool
	// paced is for a format that makes a message of each old record.
	paced bool
}

// next hands out a parcel. Live records come first, but where the link is the
// limit, the present and the backlog get their turns too. Without a parcel,
// retry may say when there will be one.
func (o *outbox) next(now time.Time, want appetite) (p parcel, ok bool, retry time.Time) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.opening > 0 && (want.strict || now.Sub(o.since) < time.Second) {
		if want.bulk {
			p, ok = o.nextRenewal(now)
		}
		if ok || o.opening > 0 {
			return p, ok, retry
		}
	}
	o.turn++
	want.old = want.old && want.bulk && o.opening == 0
	if want.old && o.turn%4 == 0 {
		p, ok, retry = o.nextOld(now, want.aged)
	}
	if !ok && want.bulk && o.turn%2 == 1 {
		p, ok = o.nextRenewal(now)
	}
	if !ok {
		p, ok = o.nextLive(now)
	}
	if !ok && want.bulk {
		p, ok = o.nextRenewal(now)
	}
	if !ok && want.old {
		p, ok, retry = o.nextOld(now, want.aged)
	}
	return p, ok, retry
}

func (o *outbox) nextLive(now time.Time) (parcel, bool) {
	for {
		if i := slices.IndexFunc(o.late, func(e *entry) bool { return e.phase == stale }); i >= 0 {
			return o.late[i].fly(), true
		}
		if o.cursor == len(o.queue) {
			return parcel{}, false
		}
		e := o.queue[o.cursor]
		o.cursor++
		switch {
		case e.phase != waiting:
		case now.Sub(e.record.Time) > liveFor || e.superseded():
			o.retire(e)
		case e.slot == nil || !e.slot.due:
			return e.fly(), true
		}
	}
}

func (e *entry) fly() parcel {
	e.phase = flying
	if e.slot != nil {
		e.slot.floor = e.seq
	}
	return parcel{Record: e.record, entry: e}
}

func (o *outbox) nextOld(now time.Time, aged bool) (p parcel, ok bool, retry time.Time) {
	if len(o.old) == 0 {
		return p, false, retry
	}
	p = o.old[0]
	// These times are by the host's clock, which may have been set since. So
	// the wait ends 5 s into the connection, whatever they say.
	if age, open := now.Sub(p.Time), now.Sub(o.since); aged && age <= liveFor && open <= liveFor {
		return parcel{}, false, now.Add(liveFor - max(age, open) + 2*time.Millisecond)
	}
	o.old[0] = parcel{}
	if o.old = o.old[1:]; len(o.old) == readAhead-1 || len(o.old) == 0 {
		signal(o.nudge)
	}
	return p, true, retry
}

// settle forgets parcels that the broker has acknowledged.
func (o *outbox) settle(parcels ...parcel) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range parcels {
		if e := p.entry; e != nil {
			e.phase, p.id = done, e.id
		}
		if p.id != 0 {
			o.acked = append(o.acked, p.id)
			o.keepTicking()
		}
		switch p.Kind {
		case feed.Result:
			o.late = slices.DeleteFunc(o.late, func(e *entry) bool { return e == p.entry })
		case feed.Removed:
			o.forget(p.Record)
		default:
		}
	}
	o.trim(time.Now())
}

// postpone leaves live parcels to the backlog.
func (o *outbox) postpone(parcels ...parcel) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, p := range parcels {
		if p.entry != nil {
			o.retire(p.entry)
		}
	}
}

// discard gives up a parcel that can never be delivered, and counts it.
func (o *outbox) discard(p parcel) {
	o.settle(p)
	o.locked(func() { o.dropped++ })
}

// drained is whether nothing is left to hand out, the backlog aside.
func (o *outbox) drained() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return !o.open || o.cursor == len(o.queue) && len(o.renewals) == 0
}
