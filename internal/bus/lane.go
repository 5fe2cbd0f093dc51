package bus

import (
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

type laneKind int

const (
	polling laneKind = iota
	restoring
	requesting
	requestingLengthy
	laneKinds
)

var (
	errInterrupted = errors.New("contact was lost meanwhile")
	errPanic       = errors.New("the driver failed")
)

// lane is one of a device's lines of work, and the devices.Link that the
// driver is given for it.
type lane struct {
	*station
	kind laneKind
	// task is run as a method value, made once to spare a poll the allocation.
	task func()

	// These describe the job under way. Worker is nil when there is none.
	worker      *worker
	resumeAt    time.Time
	resumeIf    func() bool
	interrupted bool
	err         error
	// used is the bus time that the job has had.
	used time.Duration
	// served is when the lane last had the bus.
	served time.Time
}

// due says since when the lane has wanted the bus, and from when it may have it.
func (l *lane) due(now time.Time) (wanted, allowed time.Time, ok bool) {
	switch {
	case l.worker != nil:
		if l.resumeIf != nil && l.resumeIf() {
			l.resumeAt, l.resumeIf = earlier(l.resumeAt, now), nil
		}
		wanted, ok = l.resumeAt, true
	case l.kind == polling:
		wanted, ok = l.pollAt, true
		if l.dead() {
			allowed = l.bus.schedule.probeAt
		}
	case l.kind == restoring:
		wanted, ok = l.restoreDue()
	default:
		wanted, ok = l.served, l.inContact && l.waiting.Load() > 0 && l.hasRequest(l.kind)
	}
	return wanted, later(later(wanted, allowed), later(l.holdUntil, l.bus.line.holdUntil)), ok
}

// step gives the lane the bus until its driver pauses or returns.
func (l *lane) step(now time.Time) {
	if l.worker == nil {
		l.interrupted, l.err, l.used = false, nil, 0
		l.worker = l.bus.workers.take(l.task)
	}
	ended := l.bus.workers.run(l.worker)
	l.served = time.Now()
	l.used += l.served.Sub(now)
	if ended {
		l.worker = nil
		if l.err != nil && !l.interrupted {
			l.failed(l.err, l.used)
		}
	}
	l.heedDriver()
}

// interrupt ends the job under way: from now on its link only gives errors.
func (l *lane) interrupt() {
	if l.worker != nil {
		l.interrupted = true
		l.bus.workers.run(l.worker)
		l.worker = nil
	}
}

func (l *lane) run() {
	l.err = guard(l.station, func() error {
		switch l.kind {
		case polling:
			return l.poll(l)
		case restoring:
			return l.restore(l)
		default:
			return l.request(l, l.takeRequest(l.kind))
		}
	})
}

// guard keeps a driver's panic from ending the process.
func guard(s *station, call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errPanic, cause)
			s.session.Warn(fmt.Sprintf("%v; it is started afresh. Please report this.", err))
			s.log.Debug().Bytes("stack", debug.Stack()).Msg("where the driver failed")
			s.broken = true
		}
	}()
	return call()
}

// Exchange implements devices.Link.
func (l *lane) Exchange(frame []byte, judge func([]byte) devices.Verdict) ([]byte, error) {
	if l.interrupted {
		return nil, errInterrupted
	}
	return l.bus.line.exchange(l.station, frame, judge)
}

// Send implements devices.Link.
func (l *lane) Send(frame []byte) error {
	if l.interrupted {
		return errInterrupted
	}
	return l.bus.line.send(l.station, frame)
}

// Settle implements devices.Link.
func (l *lane) Settle() error {
	if l.interrupted {
		return errInterrupted
	}
	return l.bus.line.settle()
}

// Overdue implements devices.Link.
func (l *lane) Overdue() int {
	if !l.device.Spec.Wiring.Anonymous {
		return 0
	}
	return l.bus.line.overdue.count()
}

// Transfer implements devices.Link.
func (l *lane) Transfer(address uint8, write, read []byte) error {
	if l.interrupted {
		return errInterrupted
	}
	return l.bus.line.transfer(l.station, address, write, read)
}

// Yield implements devices.Link.
func (l *lane) Yield() error { return l.Wait(0, nil) }

// Crowded implements devices.Link. A device that is polled flat out is never late.
func (l *lane) Crowded() bool {
	now := time.Now()
	return slices.ContainsFunc(l.bus.stations, func(s *station) bool {
		return s.polled && s.device.Config.Poll > 0 && !s.pollAt.After(now)
	})
}

// Wait implements devices.Link.
func (l *lane) Wait(limit time.Duration, done func() bool) error {
	if !l.interrupted {
		l.resumeAt, l.resumeIf = time.Now().Add(limit), done
		l.worker.pause(struct{}{})
	}
	if l.interrupted {
		return errInterrupted
	}
	return nil
}
