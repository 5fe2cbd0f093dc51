package bus

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/port"
)

// meter counts what the bus does, for other goroutines to read.
type meter struct {
	exchanges, timeouts, badFrames atomic.Uint64

	// Times are nanoseconds since epoch. Began is 0 between turns.
	epoch       time.Time
	began, busy atomic.Int64

	// The last sample of the load, guarded by the bus's mutex.
	sampledAt, sampledBusy time.Duration
	load                   float64
}

func (m *meter) begin(now time.Time) { m.began.Store(int64(now.Sub(m.epoch)) + 1) }

func (m *meter) end() { m.busy.Add(int64(time.Since(m.epoch)) + 1 - m.began.Swap(0)) }

// Stats may be called from any goroutine.
func (b *Bus) Stats() feed.BusStats {
	const shortestSample = 2 * time.Second
	b.mu.Lock()
	defer b.mu.Unlock()
	m := &b.meter
	now, busy := time.Since(m.epoch), time.Duration(m.busy.Load())
	if span := now - m.sampledAt; span >= shortestSample || m.sampledAt == 0 && span > 0 {
		m.load = min(float64(busy-m.sampledBusy)/float64(span), 1)
		m.sampledAt, m.sampledBusy = now, busy
	}
	stats := feed.BusStats{
		Name: b.config.Name, Port: b.config.Port.Name, Baud: b.config.Port.Baud, Framing: b.config.Port.Framing,
		Open: b.port != nil, LastError: b.lastError, Load: m.load,
		Exchanges: m.exchanges.Load(), Timeouts: m.timeouts.Load(), BadFrames: m.badFrames.Load(),
	}
	for _, s := range b.stations {
		if cycle := time.Duration(s.cycle.Load()); cycle > 0 && (stats.Cycle == 0 || cycle < stats.Cycle) {
			stats.Cycle = cycle
		}
	}
	if nineBit, ok := b.port.(port.NineBit); ok {
		stats.LateSwitches = nineBit.LateSwitches()
	}
	return stats
}

// Health fails if one turn has lasted far longer than any time-out explains.
// An absent port or device is no ill health.
func (b *Bus) Health() error {
	var timeout time.Duration
	for _, device := range b.config.Devices {
		timeout = max(timeout, device.Config.Timeout)
	}
	if began := b.meter.began.Load(); began != 0 {
		if stuck := time.Since(b.meter.epoch) - time.Duration(began); stuck > 30*time.Second+8*timeout {
			return fmt.Errorf("bus %s has been stuck for %v", b.config.Name, stuck.Round(time.Second))
		}
	}
	return nil
}
