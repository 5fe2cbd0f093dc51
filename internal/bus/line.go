package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/port"
	"github.com/panel2mqtt/panel2mqtt/internal/trace"
)

const (
	// longestReply ends an exchange with a line that babbles.
	longestReply = 1024
	// burstGap is the silence that ends a burst of bad bytes. It outlasts the
	// 16 ms for which a USB adapter may sit on the rest.
	burstGap = 20 * time.Millisecond
)

// line moves frames over the open port, and sees to it that what a driver
// takes for a reply came after its request and is not the request's echo.
type line struct {
	bus      string
	charTime time.Duration
	// slowWrite is a port that may wait for bytes to leave, to switch its
	// direction or its parity, so that a frame's wire time is already passing.
	slowWrite bool
	tap       *trace.Tap
	meter     *meter
	// sole is the device on a bus that has just one.
	sole *station

	ctx     context.Context
	port    port.Port
	latency time.Duration
	// err is why the port is dead.
	err  error
	echo echo
	// lastByte is when the wire was last in use, either way.
	lastByte time.Time
	// replyDue is when the last request's reply should start.
	replyDue time.Time
	// holdUntil keeps every device's next request from meeting a late reply.
	holdUntil time.Time
	overdue   overdue
	// noisy is whether the last bytes were bad, so that more may follow.
	noisy bool

	buffer  [256]byte
	reply   []byte
	lengths lengths
}

func (l *line) attach(ctx context.Context, p port.Port) {
	l.ctx, l.port, l.latency, l.err, l.echo = ctx, p, p.Latency(), nil, echo{}
}

// read returns the bytes that arrive by the deadline, less any echo. It can
// return none before the deadline too.
func (l *line) read(deadline time.Time) []byte {
	if l.err == nil {
		l.err = l.ctx.Err()
	}
	if l.err != nil {
		return nil
	}
	n, err := l.port.Read(l.buffer[:], earlier(deadline, l.echo.releaseAt()))
	if l.err = err; n == 0 {
		return l.echo.release()
	}
	l.lastByte = time.Now()
	return l.echo.filter(l.buffer[:n], l.lastByte)
}

// idle listens until the deadline, until bytes come, or until the bus is woken.
func (l *line) idle(deadline time.Time) { l.unasked(l.read(deadline)) }

// unasked deals with bytes that arrive outside an exchange.
func (l *line) unasked(data []byte) {
	switch {
	case len(data) == 0:
	case l.sole != nil && l.sole.listener != nil:
		l.show(l.sole, trace.Frame{Data: data}, nil)
		_ = guard(l.sole, func() error { l.sole.listener.Heard(data); return nil })
		if l.sole.broken {
			// This may be inside one of its jobs, which only the port's loss ends safely.
			l.err = errPanic
		}
		l.sole.heedDriver()
	default:
		l.noisy = true
		l.meter.badFrames.Add(1)
		l.show(l.sole, trace.Frame{Data: data, Fault: true, Text: "stray bytes, dropped"}, nil)
	}
}

// write waits until the line is clear for a request to s, and sends it. It
// returns when the frame started, and when it will have left.
func (l *line) write(s *station, frame []byte) (start, sent time.Time) {
	gap := time.Duration(s.device.Spec.Wiring.IdleBits) * time.Second / time.Duration(max(s.device.Config.Baud, 1))
	held := later(s.holdUntil, l.holdUntil)
	giveUp := later(held, time.Now()).Add(gap + s.device.Config.Timeout)
	for l.err == nil {
		busyUntil := l.lastByte
		if l.noisy {
			// Bad bytes can end an exchange while its request is still leaving.
			busyUntil, gap = later(busyUntil, l.replyDue), max(gap, burstGap+l.latency, 3*l.charTime)
		}
		clearAt := earlier(later(held, busyUntil.Add(gap)), giveUp)
		data := l.read(clearAt)
		l.unasked(data)
		if start = time.Now(); len(data) == 0 && !start.Before(clearAt) || start.After(giveUp) {
			break
		}
	}
	if l.err == nil {
		l.err = l.port.Write(frame)
		l.show(s, trace.Frame{Sent: true, Data: frame}, frame)
		l.meter.exchanges.Add(1)
	}
	if wireTime := time.Duration(len(frame)) * l.charTime; l.slowWrite {
		sent = later(time.Now(), start.Add(wireTime))
	} else {
		sent = time.Now().Add(wireTime)
	}
	l.noisy, l.lastByte, l.replyDue = false, sent, sent.Add(s.device.Spec.Wiring.ReplyDelay)
	l.echo.expect(frame, sent.Add(l.latency+2*burstGap))
	return start, sent
}

func (l *line) send(s *station, frame []byte) error {
	_, sent := l.write(s, frame)
	for l.err == nil && time.Now().Before(sent) {
		l.idle(sent)
	}
	l.lastByte = later(l.lastByte, sent)
	return l.err
}

func (l *line) exchange(s *station, frame []byte, judge func([]byte) devices.Verdict) ([]byte, error) {
	start, sent := l.write(s, frame)
	deadline := sent.Add(s.device.Config.Timeout + l.latency)
	l.reply = l.reply[:0]
	verdict, length := devices.Incomplete, l.lengths.of(frame)
	for verdict == devices.Incomplete && l.err == nil && len(l.reply) < longestReply {
		// The clock is read first, so that a stalled gateway still finds the
		// reply that came in time.
		late := !time.Now().Before(deadline)
		data := l.read(deadline)
		if len(data) > 0 {
			l.reply = append(l.reply, data...)
			deadline = deadline.Add(time.Duration(len(data)) * l.charTime)
			if verdict = judge(l.reply); verdict == devices.Incomplete {
				l.doze(int(length.usual) - len(l.reply))
			}
		} else if late {
			break
		}
	}
	if l.err != nil {
		return l.reply, l.err
	}
	if sound := l.echo.conclude(verdict == devices.Complete); !sound && verdict == devices.Complete {
		// The true reply may still come.
		verdict, l.holdUntil = devices.Corrupt, deadline
	}
	seen := trace.Frame{Data: l.reply, Took: time.Since(start), Fault: verdict != devices.Complete}
	var err error
	switch verdict {
	case devices.Complete:
		length.learn(l.reply)
	case devices.Corrupt:
		l.noisy, err, seen.Text = true, devices.ErrBadReply, "damaged reply"
		l.meter.badFrames.Add(1)
	case devices.Incomplete:
		err, seen.Text = devices.ErrNoReply, "no whole reply in time"
		l.timedOut(s)
	}
	l.show(s, seen, frame)
	return l.reply, err
}

// timedOut allows the reply as long again to arrive and be dropped.
func (l *line) timedOut(s *station) {
	if s.holdUntil = time.Now().Add(s.device.Config.Timeout); s.device.Spec.Wiring.Anonymous {
		l.holdUntil = s.holdUntil
		l.overdue.add(s.device.Config.Timeout)
	}
	if l.meter.timeouts.Add(1); len(l.reply) > 0 {
		l.meter.badFrames.Add(1)
	}
}

// settle also waits out the time for the reply: if bytes that came sooner were
// taken for it, the real one is still to come.
func (l *line) settle() error {
	for until := later(l.lastByte, l.replyDue).Add(2*l.charTime + l.latency); l.err == nil; {
		late := !time.Now().Before(until)
		if data := l.read(until); len(data) > 0 {
			l.unasked(data)
			return devices.ErrBadReply
		} else if late {
			break
		}
	}
	return l.err
}

func (l *line) transfer(s *station, address uint8, write, read []byte) error {
	adapter, ok := l.port.(port.I2C)
	if !ok {
		l.err = errors.New("the port is not an I2C adapter")
	}
	if l.err == nil {
		l.err = l.ctx.Err()
	}
	if l.err != nil {
		return l.err
	}
	err := adapter.Transfer(address, write, read)
	l.meter.exchanges.Add(1)
	switch {
	case errors.Is(err, port.ErrNoAck):
		l.meter.timeouts.Add(1)
		l.show(s, trace.Frame{Sent: true, Data: write, Fault: true, Text: "not acknowledged"}, nil)
		return fmt.Errorf("%w: %w", devices.ErrNoReply, err)
	case err != nil:
		l.err = err
	case len(write) > 0:
		l.show(s, trace.Frame{Sent: true, Data: write}, write)
	default:
		l.show(s, trace.Frame{Data: read, Text: "I2C read"}, nil)
	}
	return err
}

// show passes a frame to whoever watches the bus. S is nil if nobody knows whose it is.
func (l *line) show(s *station, frame trace.Frame, request []byte) {
	if !l.tap.Watched() {
		return
	}
	frame.Time, frame.Bus = time.Now(), l.bus
	if s != nil {
		frame.Device = s.device.ID
		switch {
		case frame.Text != "":
		case frame.Sent:
			frame.Text = s.device.Type.Explain(request, nil)
		default:
			frame.Text = s.device.Type.Explain(request, frame.Data)
		}
		if conceal := s.device.Type.Conceal; conceal != nil {
			frame.Data = conceal(frame.Data)
		}
	}
	l.tap.Show(frame)
}
