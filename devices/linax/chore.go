package linax

import (
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/devices/internal/kit"
)

// chore is a reading that a poll makes now and then. A recorder's chores take a
// tenth of a bus, so where many share one they give way to the measurements.
type chore struct {
	kit.Every
	// latest is when it stops giving way.
	latest time.Time
}

// Reset makes it due at once, however crowded the bus is.
func (c *chore) Reset() { *c = chore{} }

// attend does a chore that is due, unless it can wait and a poll cannot.
func (d *driver) attend(link devices.Link, c *chore, do func(devices.Link) error) error {
	if err := link.Yield(); err != nil || link.Crowded() && time.Now().Before(c.latest) {
		return err
	}
	d.done(c)
	return do(link)
}

// done gives neighbours different limits, or they would all insist at once.
func (d *driver) done(c *chore) {
	c.latest = time.Now().Add(30*time.Second + time.Duration(d.address%16)*2*time.Second)
}
