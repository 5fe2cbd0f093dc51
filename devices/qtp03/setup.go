package qtp03

import "github.com/panel2mqtt/panel2mqtt/devices"

const keptSetup = "setup"

// setup is what was written to the panel and cannot be read back. An empty
// role and a zero code were never written.
type setup struct {
	Address int               `json:"address"`
	Roles   [lineCount]string `json:"roles"`
	Codes   [lineCount]byte   `json:"codes"`
}

func (d *driver) recallSetup() {
	if !d.host.Kept(keptSetup, &d.setup) || d.setup.Address != d.asked.Address {
		d.setup = setup{Address: d.asked.Address}
	}
	// The panel keeps its codes when the option is taken out again.
	d.codes = defaultCodes
	for _, codes := range [][lineCount]byte{d.setup.Codes, d.asked.Codes} {
		for line, code := range codes {
			if code != 0 {
				d.codes[line] = code
			}
		}
	}
}

// configure writes the roles and key codes that the panel does not have yet.
func (d *driver) configure(link devices.Link) error {
	// Outputs come last, so that their frame finds the other lines let go.
	for _, outputs := range [...]bool{false, true} {
		for line, role := range d.asked.Roles {
			if role == "" || role == d.setup.Roles[line] || (role == roleOutput) != outputs {
				continue
			}
			// A low line may be an output already, and writing its role may
			// raise it. That waits until it is high, or is asked to be.
			if outputs && (d.io.levels&d.io.known)>>line&1 == 0 {
				continue
			}
			if err := d.writeRole(link, line); err != nil {
				return err
			}
		}
	}
	for line, code := range d.asked.Codes {
		if code == 0 || code == d.setup.Codes[line] {
			continue
		}
		if err := d.awaitEEPROM(link); err != nil {
			return err
		}
		if code == d.setup.Codes[line] {
			continue
		}
		if err := d.sendSlow(link, keyCodeFrame(line, code), longestStore); err != nil {
			return err
		}
		d.setup.Codes[line] = code
		d.host.Keep(keptSetup, d.setup, devices.Soon)
	}
	return nil
}

func (d *driver) writeRole(link devices.Link, line int) error {
	role := d.asked.Roles[line]
	// The panel may remember a level from the line's earlier use.
	if role == roleOutput && (d.io.written || d.setup.Roles[line] != "") {
		if err := d.drive(link, 0, 0); err != nil {
			return err
		}
	}
	// Another job may write it while this one waits.
	if err := d.awaitEEPROM(link); err != nil || d.setup.Roles[line] == role {
		return err
	}
	if err := d.sendSlow(link, roleFrame(line, role), longestStore); err != nil {
		return err
	}
	d.setup.Roles[line] = role
	d.host.Keep(keptSetup, d.setup, devices.Soon)
	return nil
}

func (d *driver) writeSetup(link devices.Link) error {
	if d.asked == (setup{Address: d.asked.Address}) {
		return devices.Invalid("there is nothing to write: give the device the option io or key_codes")
	}
	d.setup.Roles = [lineCount]string{}
	if d.asked.Codes[0] != 0 {
		d.setup.Codes = [lineCount]byte{}
	}
	d.host.Keep(keptSetup, d.setup, devices.Soon)
	return d.configure(link)
}
