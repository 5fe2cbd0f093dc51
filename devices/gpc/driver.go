package gpc

import (
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/devices/internal/kit"
)

const (
	auxPeriod   = 100 * time.Millisecond
	rolePeriod  = 5 * time.Second
	clockPeriod = 5 * time.Second
	// stalePoll is the poll period from which a nine-bit board is asked afresh,
	// since the answer that it has held since the last poll is too old to publish.
	stalePoll = 250 * time.Millisecond
)

type driver struct {
	config devices.Config
	host   devices.Host
	line   *line
	// confirming is the option "confirm".
	confirming bool

	inputs, aux levels
	counter     *counter
	outputs     *outputs
	clock       clock

	// version and role are as last believed, and nil before that.
	version, role             *answer
	auxDue, roleDue, clockDue kit.Every
	// lastNumber is the number of the last message, and 0 until it has been read.
	lastNumber int
	// resetting keeps the other lanes off a board that is starting up again.
	resetting bool
}

func newDriver(config devices.Config, host devices.Host) devices.Driver {
	return &driver{
		config:     config,
		host:       host,
		line:       newLine(config.Options.Int("address")),
		confirming: config.Options.Bool("confirm") || !config.Options.Has("confirm"),
		inputs:     levels{question: askInputs, points: inputNames},
		aux:        levels{question: askAux, points: []string{"aux"}},
		counter:    newCounter(config, host),
		outputs:    newOutputs(host),
	}
}

func (d *driver) Forget() {
	d.lastNumber = 0
	d.outputs.forget()
	d.counter.interrupt(d.line.silences == 1)
}

// Connect asks for two answers of different lengths. A board whose answers all
// come one question late cannot get both right.
func (d *driver) Connect(link devices.Link) error {
	d.inputs.known, d.aux.known = 0, 0
	d.counter.reconnect()
	version, err := d.line.probe(link, askVersion)
	if err == nil && (d.version == nil || version != *d.version) {
		version, err = d.line.confirm(link, askVersion, version, same)
	}
	if err != nil {
		return err
	}
	d.version = &version
	if err := d.checkRole(link, askInputs); err != nil {
		return err
	}
	d.host.Report("firmware", version.version())
	d.auxDue.Reset()
	return nil
}

// chore is a reading that a poll makes only now and then.
type chore struct {
	question question
	// run asks it, and leaves next as the question that a nine-bit board owes.
	run func(d *driver, link devices.Link, next question) error
}

func (d *driver) dueChores(due []chore) []chore {
	if d.roleDue.Due(rolePeriod) {
		due = append(due, chore{askAuxRole, (*driver).checkRole})
	}
	if d.config.Poll >= auxPeriod || d.auxDue.Due(auxPeriod) {
		if d.counting() {
			due = append(due, chore{askCounter, (*driver).pollCounter})
		} else {
			due = append(due, chore{askAux, (*driver).pollAux})
		}
	}
	if d.clockDue.Due(clockPeriod) {
		due = append(due, chore{askClock, (*driver).pollClock})
	}
	return due
}

func (d *driver) Poll(link devices.Link) error {
	if d.resetting {
		return link.Wait(resetTime, func() bool { return !d.resetting })
	}
	if d.outputs.expire() && d.config.RestoreOutputs {
		d.host.Repaint()
	}
	var room [3]chore
	chores := d.dueChores(room[:0])
	next := func(i int) question {
		if i < len(chores) {
			return chores[i].question
		}
		return askInputs
	}
	if d.line.name != 0 && d.config.Poll >= stalePoll {
		if _, err := d.line.call(link, "", askInputs); err != nil {
			return err
		}
	}
	if err := d.sample(link, &d.inputs, next(0)); err != nil {
		return err
	}
	for i, c := range chores {
		if err := link.Yield(); err != nil || d.resetting {
			return err
		}
		if err := c.run(d, link, next(i+1)); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) counting() bool { return d.role != nil && d.role[0] == auxIsCounter }

func (d *driver) pollAux(link devices.Link, next question) error {
	if d.counting() {
		return nil // the role changed earlier in this poll
	}
	return d.sample(link, &d.aux, next)
}

// checkRole reads what AUX is for, and corrects it if the user chose a role. A
// role that changed by itself shows a restart that nothing else may reveal.
func (d *driver) checkRole(link devices.Link, next question) error {
	role, err := d.line.ask(link, askAuxRole, next)
	if err != nil || d.role != nil && role == *d.role {
		return err
	}
	if role, err = d.line.confirm(link, askAuxRole, role, same); err != nil || d.role != nil && role == *d.role {
		return err
	}
	if d.role != nil {
		d.role = nil
		d.counter.interrupt(false)
		d.rebooted("AUX changed its role to " + auxRoles[role[0]])
	}
	if wanted := d.config.Options.Text("aux"); wanted != "" && wanted != auxRoles[role[0]] {
		code := pick(wanted == "counter", auxIsCounter, auxIsInput)
		if role, err = d.line.tell(link, writeAuxRole(code), askAuxRole, askAuxRole); err == nil {
			role, err = d.line.confirm(link, askAuxRole, role, same)
		}
		if err != nil {
			return err
		}
		if role[0] != code {
			d.host.Warn("the board does not take aux: " + wanted + "; check that it runs the ALB firmware")
		}
	}
	d.role, d.aux.known = &role, 0
	d.host.Report("aux_role", auxRoles[role[0]])
	if d.counting() {
		d.host.Report("aux", nil)
	} else {
		d.counter.pause()
	}
	return nil
}

// rebooted takes up evidence of a restart, unless reset is about to announce it.
func (d *driver) rebooted(evidence string) {
	if !d.resetting {
		d.outputs.forget()
		d.host.Rebooted(evidence)
	}
}
