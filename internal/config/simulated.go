package config

import "github.com/panel2mqtt/panel2mqtt/internal/port"

// Simulated is whether the bus's devices exist only inside the bridge.
func (b Bus) Simulated() bool { return b.Port.Name == port.Simulated }
