package broker

import (
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
)

const (
	mostFlights = 256
	// leastBulk is the window that the present and the backlog always get.
	leastBulk = 8
	// mostBulkBytes in flight leave no room for more of the present or the backlog.
	mostBulkBytes = 128 << 10
	// bulkDelay is what they may add to the way of a live record, on a fast link.
	bulkDelay = 2 * time.Millisecond
	// oldEvery spaces the backlog's messages. Flat out they would take every core
	// of a small gateway, and polls and live records would wait for one.
	oldEvery = time.Second / 15_000
	// oldBurst is the time that they may make up for, as Go's timers are late.
	oldBurst = 2 * time.Millisecond
	// answerWithin is the broker's time for what is not live.
	answerWithin = 10 * time.Second
	// leastPatience is its time for a live record that was nearly too old already.
	leastPatience = 2 * time.Second
)

// flight is a message that the broker has not yet acknowledged.
type flight struct {
	message
	sent     time.Time
	watchdog *time.Timer
	token    paho.Token
	// pong stands in for the acknowledgement that QoS 0 lacks.
	pong <-chan struct{}
	// alone is a suspect, which flies by itself.
	alone bool
	kept  *retainedMessage
}

// window is the messages in flight. Live records may fill it. The present and
// the backlog get a part that grows for as long as the round trip does not, so
// that they use the link in full without queueing in front of live records.
type window struct {
	flights    []flight
	bytes      int
	most, bulk int
	fastest    time.Duration
	// oldAt is when the backlog's next message may go.
	oldAt time.Time
	// cleared is whether the last thing to happen was a round trip of its own.
	cleared bool
}

func newWindow(settings *config.Broker) window {
	w := window{most: mostFlights, bulk: leastBulk, fastest: time.Hour}
	if settings.Preset != "" {
		w.most = awsFlights
	}
	return w
}

func (w *window) hasRoom() bool {
	return len(w.flights) == 0 || len(w.flights) < w.most && !w.flights[0].alone
}

func (w *window) hasBulkRoom() bool { return len(w.flights) < w.bulk && w.bytes < mostBulkBytes }

func (w *window) paceOld(now time.Time) {
	w.oldAt = now.Add(max(w.oldAt.Sub(now), -oldBurst) + oldEvery)
}

// patience is how long a message may go unacknowledged. A live one ends the
// connection as it turns old, before the socket can deliver it late.
func (w *window) patience(m *message, now time.Time) time.Duration {
	if !m.liveUntil.IsZero() {
		return max(m.liveUntil.Sub(now), leastPatience)
	}
	return answerWithin + time.Duration(w.bytes+len(m.payload))*slowestLink
}

func (w *window) launchFlight(f flight) {
	w.flights, w.bytes, w.cleared = append(w.flights, f), w.bytes+len(f.payload), false
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (f *flight) written() bool { return f.token == nil || isClosed(f.token.Done()) }

// landing returns what to wait for on behalf of the oldest flight, or nil.
func (w *window) landing(link *link) <-chan struct{} {
	if len(w.flights) == 0 {
		return nil
	}
	oldest := &w.flights[0]
	if oldest.token != nil && (oldest.qos > 0 || !oldest.written()) {
		return oldest.token.Done()
	}
	if oldest.pong == nil {
		count := 1
		for count < len(w.flights) && w.flights[count].written() {
			count++
		}
		pong := link.ping()
		for i := range count {
			w.flights[i].pong = pong
		}
	}
	return oldest.pong
}

// landed removes and returns the oldest flight, if the broker has it.
func (w *window) landed(link *link, now time.Time) (f flight, ok bool) {
	if len(w.flights) == 0 {
		return f, false
	}
	f = w.flights[0]
	if !f.written() || (f.token == nil || f.qos == 0) && !isClosed(f.pong) {
		return f, false
	}
	if f.token != nil && f.token.Error() != nil {
		link.fail(f.token.Error())
		return f, false
	}
	f.watchdog.Stop()
	took := now.Sub(f.sent)
	w.fastest = min(w.fastest, took)
	switch {
	case took > 2*w.fastest+bulkDelay:
		w.bulk = max(w.bulk-1, leastBulk)
	case len(w.flights) >= w.bulk/2:
		w.bulk = min(w.bulk+1, w.most*3/4)
	}
	w.flights[0] = flight{}
	w.flights, w.bytes, w.cleared = w.flights[1:], w.bytes-len(f.payload), f.topic == ""
	return f, true
}
