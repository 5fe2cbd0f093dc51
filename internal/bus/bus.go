// Package bus is the one owner of a wire. It runs the drivers of the devices
// on it, one frame at a time, and holds all that they have in common: gaps,
// echo, stale bytes, priority, and the back-off for dead devices.
//
// Drivers are sequential code, yet a long job has to give way between frames.
// So each device has lanes (poll, restore, request, lengthy request), each of
// which runs as a coroutine, and the scheduler resumes whichever is due.
package bus

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/port"
	"github.com/panel2mqtt/panel2mqtt/internal/session"
	"github.com/panel2mqtt/panel2mqtt/internal/trace"
)

const reopenDelay = time.Second

// Opener opens a bus's port, at the start and whenever it was lost.
type Opener func(context.Context) (port.Port, error)

// Bus runs the devices on one wire.
type Bus struct {
	config   config.Bus
	open     Opener
	log      zerolog.Logger
	stations []*station
	line     line
	workers  workers
	schedule schedule
	meter    meter
	// logged is the last port fault in the log, kept until a device answers.
	logged string

	// mu guards what other goroutines touch: the stations' queues, and these.
	mu        sync.Mutex
	port      port.Port
	lastError string
	stopped   bool
	// nudge wakes the bus while it has no port to be woken through.
	nudge chan struct{}
}

// New declares the bus's devices on the hub. Tap may be nil.
func New(cfg config.Bus, open Opener, shared *session.Shared, tap *trace.Tap, log zerolog.Logger) *Bus {
	b := &Bus{config: cfg, open: open, log: log.With().Str("bus", cfg.Name).Logger(), nudge: make(chan struct{}, 1)}
	b.meter.epoch = time.Now()
	b.line = line{bus: cfg.Name, charTime: cfg.Port.CharTime(), tap: tap, meter: &b.meter}
	b.line.slowWrite = cfg.Port.Direction == port.DirectionRTS || cfg.Port.NineBit
	for _, device := range cfg.Devices {
		b.stations = append(b.stations, newStation(b, device, shared))
	}
	if len(b.stations) == 1 {
		b.line.sole = b.stations[0]
	}
	return b
}

// Devices are the bus's devices, for routing requests.
func (b *Bus) Devices() []Device {
	list := make([]Device, len(b.stations))
	for i, s := range b.stations {
		list[i] = s
	}
	return list
}

// Device is a device on a bus, as other goroutines may use it.
type Device interface {
	Info() *feed.Device
	Submit(*Request)
}

// Run keeps the port open and the devices served until ctx ends.
func (b *Bus) Run(ctx context.Context) {
	defer b.Abandon()
	defer context.AfterFunc(ctx, b.wake)()
	for delay := time.Duration(0); ctx.Err() == nil; delay = reopenDelay {
		p, err := b.awaitPort(ctx, delay)
		if err == nil {
			err = b.serve(ctx, p)
		}
		if ctx.Err() == nil {
			b.portLost(err)
		}
	}
}

// awaitPort opens the port on the side: a dial can take seconds, in which
// requests still need their answers.
func (b *Bus) awaitPort(ctx context.Context, delay time.Duration) (p port.Port, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		select {
		case <-time.After(delay):
			p, err = b.open(ctx)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}()
	for {
		for _, s := range b.stations {
			s.triage(time.Now())
		}
		select {
		case <-done:
			return p, err
		case <-b.nudge:
		}
	}
}

func (b *Bus) serve(ctx context.Context, p port.Port) error {
	b.setPort(p)
	defer func() {
		b.setPort(nil)
		_ = p.Close()
	}()
	if b.logged == "" {
		b.log.Info().Str("port", b.config.Port.Name).Msg("port open")
	}
	b.line.attach(ctx, p)
	b.schedule = schedule{}
	for _, s := range b.stations {
		s.pollAt = time.Time{}
	}
	for ctx.Err() == nil && b.line.err == nil {
		b.turn()
	}
	return b.line.err
}

func (b *Bus) setPort(p port.Port) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.port = p; p != nil {
		b.lastError = ""
	}
}

func (b *Bus) portLost(err error) {
	b.mu.Lock()
	b.lastError = err.Error()
	b.mu.Unlock()
	if b.logged != err.Error() {
		b.logged = err.Error()
		b.log.Error().Err(err).Str("port", b.config.Port.Name).Msg("port unavailable; trying again every second")
	}
	for _, s := range b.stations {
		s.portLost()
	}
}

func (b *Bus) wake() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.port != nil {
		b.port.Wake()
	}
	select {
	case b.nudge <- struct{}{}:
	default:
	}
}

// Abandon ends a bus: it answers the requests that wait, and stores what its
// devices keep. Run does it on the way out, so it is for a bus that never ran.
func (b *Bus) Abandon() {
	b.mu.Lock()
	b.stopped = true
	b.mu.Unlock()
	for _, s := range b.stations {
		s.stop()
	}
	b.workers.stop()
}
