package bus

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/config"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/session"
)

const (
	offlineAfter = 3
	// presumedRebootAfter is more silence than one frame lost to noise explains.
	presumedRebootAfter = 2
)

// station is a device on its bus: whether it is in contact, and what is due.
type station struct {
	bus      *Bus
	device   config.Device
	log      zerolog.Logger
	session  *session.Session
	driver   devices.Driver
	listener devices.Listener
	lanes    [laneKinds]lane
	// broken is a driver that panicked, and whose state cannot be trusted.
	broken bool

	// inContact is whether Connect has succeeded since the last failure.
	// Online outlasts it by a few failures. Probed is false until there has
	// been a first attempt, so that a request at start-up is not refused.
	inContact, online, probed bool
	// failures counts those in a row. Troubles and silences count all, and
	// the unanswered ones, since the last whole poll.
	failures, troubles, silences int
	troubledSince                time.Time
	// holdUntil keeps the next request from meeting a late reply.
	holdUntil time.Time

	pollAt, polledAt time.Time
	// polled is whether a poll has succeeded since contact was made.
	polled bool
	// restoreAt is when a restore was asked for, and refreshAt when the
	// periodic one is due. Zero is never.
	restoreAt, refreshAt time.Time
	// restoreAfterPoll is a restore that has to wait for the next poll.
	restoreAfterPoll bool

	queue   []*Request
	waiting atomic.Int32
	// cycle is the usual time between two polls, for the statistics.
	cycle atomic.Int64
}

func newStation(b *Bus, device config.Device, shared *session.Shared) *station {
	s := &station{bus: b, device: device, log: b.log.With().Str("device", device.ID).Logger()}
	s.session = session.New(shared, b.config, device, s.log)
	for kind := range s.lanes {
		l := &s.lanes[kind]
		l.station, l.kind, l.task = s, laneKind(kind), l.run
	}
	s.forget()
	return s
}

// Info implements Device.
func (s *station) Info() *feed.Device { return s.session.Info() }

// dead is whether attempts on the device are probes, and rationed.
func (s *station) dead() bool {
	return !s.inContact && (s.troubles >= offlineAfter || s.troubles > 0 && !s.online)
}

func (s *station) forget() {
	_ = guard(s, func() error {
		if s.driver == nil || s.broken {
			s.driver, s.broken = s.device.Type.New(s.device.Config, s.session), false
			s.listener, _ = s.driver.(devices.Listener)
		}
		s.driver.Forget()
		return nil
	})
	s.session.Interrupt()
	s.restoreAfterPoll, s.refreshAt = true, time.Time{}
}

func (s *station) poll(link devices.Link) error {
	if !s.inContact {
		if err := s.driver.Connect(link); err != nil {
			return err
		}
		s.inContact, s.failures, s.polledAt = true, 0, time.Time{}
		s.setOnline()
	}
	s.advancePoll(time.Now())
	if err := s.driver.Poll(link); !s.tolerate(err) {
		return err
	}
	if s.silences >= presumedRebootAfter {
		s.session.Rebooted(fmt.Sprintf("it answers again after %d unanswered requests", s.silences))
	}
	s.session.Polled()
	s.polled, s.troubles, s.silences = true, 0, 0
	if s.restoreAfterPoll {
		s.restoreAfterPoll = false
		s.session.Repaint()
	}
	return nil
}

// advancePoll keeps to the period's grid, and skips the ticks that were missed.
func (s *station) advancePoll(now time.Time) {
	if s.pollAt = s.pollAt.Add(s.device.Config.Poll); s.pollAt.Before(now) {
		s.pollAt = now.Add(s.device.Config.Poll)
	}
	if !s.polledAt.IsZero() {
		interval, usual := int64(now.Sub(s.polledAt)), s.cycle.Load()
		if usual != 0 {
			interval = usual + (interval-usual)/8
		}
		s.cycle.Store(interval)
	}
	s.polledAt = now
}

func (s *station) restoreDue() (time.Time, bool) {
	switch {
	case !s.polled || s.restoreAfterPoll:
		return time.Time{}, false
	case !s.restoreAt.IsZero():
		return s.restoreAt, true
	}
	return s.refreshAt, !s.refreshAt.IsZero()
}

func (s *station) restore(link devices.Link) error {
	// A restore that the driver asked for may send next to nothing, so it must
	// not put the refresh off.
	cause := devices.Restart
	if s.restoreAt.IsZero() {
		cause, s.refreshAt = devices.Refresh, time.Time{}
	}
	s.restoreAt = time.Time{}
	err := s.driver.Restore(link, cause)
	if s.device.Refresh > 0 && s.refreshAt.IsZero() {
		s.refreshAt = time.Now().Add(s.device.Refresh)
	}
	tolerated := s.tolerate(err)
	if !tolerated || isBusy(err) {
		s.restoreAfterPoll = true
	}
	if tolerated {
		return nil
	}
	return err
}

// heedDriver takes up what the driver asked of its host.
func (s *station) heedDriver() {
	if s.session.TakeRepaint() && s.restoreAt.IsZero() {
		s.restoreAt = time.Now()
	}
	if s.session.TakeClockSync() {
		s.syncClock()
	}
}

// tolerate is whether err, if any, leaves the device in contact.
func (s *station) tolerate(err error) bool {
	refusal, answered := errors.AsType[*devices.Error](err)
	if answered && !isBusy(err) {
		s.session.Warn(refusal.Message)
	}
	return err == nil || answered
}

// failed handles a job that lost contact, after taking up cost of the bus.
func (s *station) failed(err error, cost time.Duration) {
	if s.bus.line.err != nil {
		return // the port, not the device: the bus deals with it
	}
	s.loseContact()
	now := time.Now()
	if s.troubles == 0 {
		s.troubledSince = now
	}
	s.failures++
	s.troubles++
	silent := errors.Is(err, devices.ErrNoReply)
	if silent && !s.polledAt.IsZero() {
		s.silences++
	}
	if silent || s.broken || s.failures == offlineAfter {
		s.forget()
	}
	s.log.Debug().Err(err).Int("in_a_row", s.failures).Msg("exchange failed")
	if s.failures == offlineAfter {
		s.log.Warn().Err(err).Msg(s.silenceAdvice())
	}
	if s.probed = true; s.failures >= offlineAfter {
		s.setOffline()
	}
	if s.pollAt = now; s.dead() {
		s.pollAt = now.Add(probeDelay(now.Sub(s.troubledSince)))
	}
	if s.dead() || s.troubles > 1 {
		s.bus.chargeProbe(cost + max(s.bus.line.holdUntil.Sub(now), 0))
	}
}

func (s *station) silenceAdvice() string {
	advice := "device offline: check its power, wiring, address and speed"
	if hint := s.device.Spec.Wiring.SilenceHint; hint != "" {
		advice += "; " + hint
	}
	return advice
}

func (s *station) loseContact() {
	s.inContact, s.polled = false, false
	for kind := range s.lanes {
		s.lanes[kind].interrupt()
	}
}

func (s *station) portLost() {
	s.loseContact()
	s.forget()
	s.probed, s.failures, s.troubles = true, 0, 0
	s.setOffline()
}

func (s *station) setOnline() {
	if s.probed = true; !s.online {
		s.online, s.bus.logged = true, ""
		s.log.Info().Msg("device online")
		s.session.SetOnline(true)
	}
}

func (s *station) setOffline() {
	if s.online {
		s.online = false
		s.cycle.Store(0)
		s.session.SetOnline(false)
	}
}

func (s *station) stop() {
	s.loseContact()
	s.probed = true
	s.setOffline()
	s.triage(time.Now())
	s.session.Close()
}
