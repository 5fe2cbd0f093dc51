package bridge

import (
	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/sim"
)

// plant is the bridge as the console sees it.
type plant struct{ bridge *Bridge }

func (p plant) parts() parts {
	if running := p.bridge.parts.Load(); running != nil {
		return *running
	}
	return parts{}
}

func (p plant) Buses() (stats []feed.BusStats) {
	for _, each := range p.parts().buses {
		stats = append(stats, each.Stats())
	}
	return stats
}

func (p plant) Brokers() (stats []feed.BrokerStats) {
	for _, each := range p.parts().brokers {
		stats = append(stats, each.Stats())
	}
	return stats
}

func (p plant) Simulator(deviceID string) *sim.Device {
	for _, each := range p.parts().buses {
		if model := each.wire.Models[deviceID]; model != nil {
			return model
		}
	}
	return nil
}

func (p plant) Health() error { return p.bridge.Health() }
