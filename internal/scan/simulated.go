package scan

import (
	"context"
	"slices"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/port"
	"github.com/panel2mqtt/panel2mqtt/internal/sim"
)

// Simulate makes a wire to try the scan on. It has the first type that is
// looked for, and one of each other that can share a bus with it.
func (p *Plan) Simulate() (open Opener, stop func()) {
	var wire *sim.Wire
	var first step
	for _, kind := range p.request.Known {
		at := slices.IndexFunc(p.steps, func(s step) bool { return s.kind == kind && s.wanted })
		if at < 0 {
			continue
		}
		s := p.steps[at]
		if wire == nil {
			wire, first = sim.NewWire(s.settings), s
		} else if shares := s.targets[0].wiring.Shares; s.probe.Turn != devices.TurnShared || shares != first.targets[0].wiring.Shares {
			continue
		}
		config := s.targets[0].config
		config.Baud = first.settings.Baud
		wire.Attach(kind.Simulate(config))
	}
	// The wire itself knows only one speed, so any other leads to an empty one.
	empty := sim.NewWire(first.settings)
	open = func(_ context.Context, settings port.Settings) (port.Port, error) {
		if settings.Baud != first.settings.Baud || settings.NineBit != first.settings.NineBit {
			return empty.Open()
		}
		return wire.Open()
	}
	return open, func() { wire.Close(); empty.Close() }
}
