package config

import (
	"path/filepath"
	"strings"

	"github.com/panel2mqtt/panel2mqtt/internal/port"
)

// PortName checks a port that was typed on the command line, and returns it in
// a form that means the same in a configuration in any folder.
func PortName(text string) (string, error) {
	name, err := parsePort(text)
	if err != nil || name == port.Simulated || comPort.MatchString(name) || strings.Contains(name, "://") {
		return name, err
	}
	return filepath.Abs(name)
}
