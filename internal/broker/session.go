package broker

import (
	"context"
	"sync"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
)

const errRetry deliberateEnd = "the messages that the broker hung up on get another try"

// message is one MQTT message on its way out.
type message struct {
	topic   string
	payload []byte
	qos     byte
	retain  bool
	// parcels are settled, and acked is called, once the broker has it. With
	// no topic nothing is sent, and that is when the broker has all before it.
	parcels []parcel
	acked   func()
	// liveUntil is when it becomes too old for its topic, if it ever does.
	liveUntil time.Time
	// sharedTopic is a topic that carries records of all sorts, as a batch does.
	sharedTopic bool
	// seal finishes the payload, at the moment of sending.
	seal func(payload []byte) []byte
}

// format turns parcels into messages, for the length of one connection. All
// its methods but request run on the session's goroutine.
type format interface {
	// will is called once, just before connecting, and may return nil.
	will() *message
	filters() []string
	// begin is called once the subscriptions stand, and has to call the
	// outbox's begin, then or later.
	begin()
	// fill takes parcels until it has sent a message or there are no more.
	fill(now time.Time)
	// request submits a message that is a request, at once and on paho's
	// goroutine. Any other goes to receive.
	request(m incoming) bool
	receive(m incoming)
	// goodbye sends the last messages before a deliberate disconnection.
	goodbye()
}

// session is one connection. It is one goroutine, so that neither it nor its
// format needs a lock.
type session struct {
	*Broker
	link   *link
	client paho.Client
	format format

	// queue has the few messages that the format has made and that wait for room.
	queue []message
	window
	pacer retainPacer
	// lastRetained and subscribed are nil but for the embedded broker.
	lastRetained lastRetained
	subscribed   <-chan subscription
	// due is when the next pass has something to do, and timers what add-ons
	// have asked for.
	due    time.Time
	timers []timer
	// ending is why the session is saying goodbye.
	ending error
	// skipped is whether a suspect was left out, for want of evidence.
	skipped bool

	inboxMu sync.Mutex
	inbox   []incoming
}

type timer struct {
	at   time.Time
	call func()
}

func newSession(b *Broker, link *link) *session {
	s := &session{Broker: b, link: link, window: newWindow(b.config)}
	if b.server != nil {
		s.lastRetained, s.subscribed = lastRetained{}, b.server.subscribed
	}
	switch b.config.Format {
	case config.FormatBatch:
		s.format = &batchFormat{jsonFormat: jsonFormat{session: s}}
	case config.FormatSparkplug:
		s.format = newSparkplugFormat(s)
	default:
		s.format = newJSONFormat(s)
	}
	return s
}

// send queues a message behind those that are queued already.
func (s *session) send(m message) { s.queue = append(s.queue, m) }

// wakeAt asks for another call of fill by then. It holds for one pass.
func (s *session) wakeAt(t time.Time) {
	if !t.IsZero() && (s.due.IsZero() || t.Before(s.due)) {
		s.due = t
	}
}

// after calls a function on the session's goroutine, unless the connection
// ends first.
func (s *session) after(delay time.Duration, call func()) {
	s.timers = append(s.timers, timer{time.Now().Add(delay), call})
}

// take gets the next parcel that there is room for.
func (s *session) take(now time.Time, want appetite) (parcel, bool) {
	want.bulk, want.old = s.hasBulkRoom(), s.stopping.Err() == nil
	if want.paced && s.oldAt.After(now) {
		want.old = false
		s.wakeAt(s.oldAt)
	}
	p, ok, retry := s.out.next(now, want)
	if p.old {
		s.paceOld(now)
	}
	s.wakeAt(retry)
	return p, ok
}

// end says goodbye, and then disconnects.
func (s *session) end(why error) {
	if s.ending == nil {
		s.ending, s.queue = why, nil
		s.format.goodbye()
	}
}

// run returns why the connection ended.
func (s *session) run() (err error) {
	defer context.AfterFunc(s.aborted, func() { s.link.fail(errStopped) })()
	if err = s.subscribe(); err == nil {
		s.format.begin()
		err = s.pump()
	}
	s.land(time.Now())
	if isHangUp(err) {
		s.poison.hungUp(s.flights, time.Now())
	}
	for _, f := range s.flights {
		f.watchdog.Stop()
	}
	s.out.end()
	s.client.Disconnect(250)
	_ = s.link.Close()
	return err
}

func (s *session) pump() error {
	alarm := time.NewTimer(time.Hour)
	defer alarm.Stop()
	stopping, flushed := s.stopping.Done(), s.flushed.Done()
	for {
		s.due = time.Time{}
		s.land(time.Now())
		if err := s.link.cause(); err != nil {
			return err
		}
		s.attend(time.Now())
		if s.step(time.Now()) {
			continue
		}
		idle := len(s.queue) == 0 && len(s.flights) == 0
		switch {
		case idle && s.ending != nil:
			return s.ending
		case idle && stopping == nil && s.out.drained() && s.mayStep(time.Now()):
			s.end(errStopped)
			continue
		}
		var ring <-chan time.Time
		if !s.due.IsZero() {
			alarm.Reset(time.Until(s.due))
			ring = alarm.C
		}
		select {
		case <-s.out.wake:
		case <-s.landing(s.link):
		case <-ring:
		case late := <-s.subscribed:
			s.after(repeatAfter, func() { s.repeatFor(late) })
		case <-s.link.dead:
		case <-stopping:
			stopping = nil
		case <-flushed:
			flushed = nil
			s.end(errStopped)
		}
	}
}

// attend lets the format see what has arrived, and calls the timers that are due.
func (s *session) attend(now time.Time) {
	s.inboxMu.Lock()
	inbox := s.inbox
	s.inbox = nil
	s.inboxMu.Unlock()
	for _, m := range inbox {
		if s.ending == nil {
			s.format.receive(m)
		}
	}
	timers := s.timers
	s.timers = nil
	for _, t := range timers {
		if now.Before(t.at) {
			s.timers = append(s.timers, t)
		} else if s.ending == nil {
			t.call()
		}
	}
	for _, t := range s.timers {
		s.wakeAt(t.at)
	}
}

// mayStep is whether the window and the rate limit leave room for a message.
// The goodbye does not wait for a slow rate.
func (s *session) mayStep(now time.Time) bool {
	if !s.hasRoom() {
		return false
	}
	if s.limiter == nil {
		return true
	}
	lack := 1 - s.limiter.TokensAt(now)
	wait := time.Duration(lack/float64(s.limiter.Limit())*float64(time.Second)) + 1
	if lack <= 0 || s.ending != nil && wait > 200*time.Millisecond {
		return true
	}
	s.wakeAt(now.Add(wait))
	return false
}

// step deals with one message, and is false if there is none that can go now.
// Messages are made only when they can go, so that none grows old in a queue.
func (s *session) step(now time.Time) bool {
	if !s.mayStep(now) {
		return false
	}
	if len(s.queue) == 0 {
		s.pacer.release(s, now)
	}
	if len(s.queue) == 0 && s.ending == nil {
		s.format.fill(now)
	}
	if len(s.queue) == 0 {
		return false
	}
	m := s.queue[0]
	switch verdict := s.poison.judge(&m, now); {
	case !m.liveUntil.IsZero() && now.After(m.liveUntil):
		s.out.postpone(m.parcels...)
	case verdict == guilty:
		s.putAside(m)
	case verdict == unproven:
		if !s.skipped {
			s.after(time.Minute, func() { s.end(errRetry) })
		}
		s.skipped = true
	case verdict == suspected && len(s.flights) > 0:
		return false
	case verdict == suspected && !s.cleared:
		// A round trip first shows that the connection was sound until then.
		s.publish(message{}, now, true)
		return true
	default:
		s.publish(m, now, verdict == suspected)
	}
	s.queue[0] = message{}
	if s.queue = s.queue[1:]; len(s.queue) == 0 {
		s.queue = nil
	}
	return true
}

func (s *session) publish(m message, now time.Time, alone bool) {
	f := flight{message: m, sent: now, alone: alone}
	if m.seal != nil {
		m.payload = m.seal(m.payload)
	}
	if m.retain && s.config.Preset == config.PresetAWS {
		s.pacer.pace(&m, now)
		f.acked = m.acked
	}
	if m.retain && s.lastRetained != nil {
		f.kept = &retainedMessage{payload: m.payload, sent: now}
		s.lastRetained[m.topic] = f.kept
	}
	f.watchdog = time.AfterFunc(s.patience(&m, now), func() { s.link.fail(errSilent) })
	if m.topic != "" {
		if s.limiter != nil {
			s.limiter.AllowN(now, 1)
		}
		f.token = s.client.Publish(m.topic, m.qos, m.retain, m.payload)
	}
	s.launchFlight(f)
}

// land settles the messages that the broker has acknowledged.
func (s *session) land(now time.Time) {
	for {
		f, ok := s.landed(s.link, now)
		if !ok {
			return
		}
		s.out.settle(f.parcels...)
		if f.kept != nil {
			f.kept.landed = now
		}
		if f.acked != nil {
			f.acked()
		}
		if f.topic == "" {
			continue
		}
		s.published.Add(1)
		s.poison.acquit(&f.message)
		if s.skipped {
			s.end(errRetry)
		}
	}
}

// liveUntil is when a parcel becomes too old for a live topic, if it ever does.
func (p parcel) liveUntil() time.Time {
	if p.old || p.renewal || p.Kind != feed.State && p.Kind != feed.Event {
		return time.Time{}
	}
	return p.Time.Add(liveFor)
}
