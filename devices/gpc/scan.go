package gpc

import (
	"errors"
	"strconv"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// The first question is y, behind padding of odd length: to an A402 those are
// whole words of a type that does not exist.
var probes = []devices.Probe{
	{Turn: devices.TurnAlone, Identify: identifyAfter(padding[:1])},
	{Turn: devices.TurnAgain, Identify: identifyAfter(padding + padding[:1])},
	{Turn: devices.TurnShared, Addresses: allNames(), Identify: identifyByName, Hail: hail, Pause: 20 * time.Millisecond},
}

func allNames() (names []string) {
	for name := 128; name <= 255; name++ {
		names = append(names, strconv.Itoa(name))
	}
	return names
}

func identifyAfter(prefix string) func(devices.Link, devices.Config) (devices.Sighting, error) {
	return func(link devices.Link, _ devices.Config) (devices.Sighting, error) {
		l := newLine(0)
		// Any nibbles will do: the padding may have ended a question.
		if err := l.callAfresh(link, prefix, askPresence); err != nil {
			return devices.Sighting{}, err
		}
		_, err := l.read(link, askVersion)
		return devices.Sighting{}, err
	}
}

func hail(config devices.Config) ([]byte, func([]byte) bool) {
	return append([]byte{byte(config.Options.Int("address"))}, askVersion.frame...), nil
}

// identifyByName asks questions whose answers differ in length, which shows
// that each comes a call late.
func identifyByName(link devices.Link, config devices.Config) (devices.Sighting, error) {
	l := newLine(config.Options.Int("address"))
	err := l.callAfresh(link, "", askVersion)
	if err == nil {
		_, err = l.call(link, "", askAuxRole)
	}
	if err != nil {
		return devices.Sighting{}, err
	}
	// A call without a question leaves the board owing nothing.
	if _, err = l.call(link, "", question{}); errors.Is(err, devices.ErrNoReply) {
		err = nil
	}
	return devices.Sighting{}, err
}
