package port

import (
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/rs/zerolog"
	"golang.org/x/sys/unix"
)

// nineBitPort sends the ninth bit as parity: mark for a frame's first byte and
// space for the rest. The switch has to fall after the first byte's stop bit
// and before the receiver gives up, so it is made at real-time priority where
// that is allowed.
type nineBitPort struct {
	*serialPort
	log         zerolog.Logger
	gap         time.Duration
	mark, space unix.Termios
	urgency     urgency

	switches uint64
	late     atomic.Uint64
	warned   bool
}

func newNineBitPort(p *serialPort, termios unix.Termios, s Settings, log zerolog.Logger) (Port, error) {
	// A reply's ninth bit is not ours to judge: checking would turn bytes into zeros.
	termios.Iflag &^= unix.INPCK | unix.IGNPAR | unix.PARMRK | unix.ISTRIP
	const markFlags = unix.PARENB | unix.CMSPAR | unix.PARODD
	termios.Cflag |= markFlags
	n := &nineBitPort{serialPort: p, log: log, gap: s.NineBitGap(), mark: termios, space: termios}
	n.space.Cflag &^= unix.PARODD

	if err := n.setParity(&n.mark); err != nil {
		return nil, err
	}
	if err := p.ioctl(unix.TCGETS, unsafe.Pointer(&termios)); err != nil {
		return nil, err
	}
	if termios.Cflag&markFlags != markFlags {
		log.Warn().Msgf("%s does not keep mark and space parity, which nine-bit addressing needs: "+
			"it is used all the same, but if nothing answers, use another adapter", s.Name)
	}
	return n, n.setParity(&n.space)
}

func (n *nineBitPort) Write(frame []byte) error {
	if len(frame) == 0 {
		return nil
	}
	if err := n.beginFrame(); err != nil {
		return err
	}
	return n.endFrame(n.sendAddressed(frame))
}

func (n *nineBitPort) sendAddressed(frame []byte) error {
	// Parity changes at once, also for what is left of the frame before.
	if err := n.awaitSent(); err != nil {
		return err
	}
	if err := n.setParity(&n.mark); err != nil {
		return err
	}
	n.urgency.raise()
	pause, err := n.sendAndSwitch(frame)
	n.urgency.drop()
	if err == nil && len(frame) > 1 {
		n.count(pause)
	}
	return err
}

// sendAndSwitch returns for how long the line was idle after the address.
func (n *nineBitPort) sendAndSwitch(frame []byte) (time.Duration, error) {
	start := time.Now()
	if err := n.send(frame[:1]); err != nil {
		return 0, err
	}
	if err := n.awaitSent(); err != nil {
		return 0, err
	}
	if err := n.setParity(&n.space); err != nil {
		return 0, err
	}
	err := n.send(frame[1:])
	return time.Since(start) - n.charTime, err
}

func (n *nineBitPort) setParity(termios *unix.Termios) error {
	if err := n.ioctl(unix.TCSETS, unsafe.Pointer(termios)); err != nil {
		return n.failure(err)
	}
	return nil
}

// count warns once, when late switches have become a habit.
func (n *nineBitPort) count(pause time.Duration) {
	n.switches++
	if pause <= n.gap {
		return
	}
	if late := n.late.Add(1); !n.warned && late >= 10 && late*10 >= n.switches {
		n.warned = true
		n.log.Warn().Msgf("%d of %d parity switches were late, the last taking %v where a board allows %v: "+
			"use a speed of at most %d baud, or a built-in UART",
			late, n.switches, pause.Round(time.Microsecond), n.gap.Round(time.Microsecond), fastestFor(pause))
	}
}

// fastestFor is the highest usual speed at which such a pause is in time.
func fastestFor(pause time.Duration) int {
	baud := 38400
	for baud > 1200 && (Settings{Baud: baud}).NineBitGap() < pause {
		baud /= 2
	}
	return baud
}

func (n *nineBitPort) LateSwitches() uint64 { return n.late.Load() }

// urgency lends the calling goroutine the lowest real-time priority.
type urgency struct {
	// usual is the thread's own scheduling, and nil until that is known.
	usual           *unix.SchedAttr
	raised, refused bool
}

func (u *urgency) raise() {
	if u.usual == nil && !u.refused {
		usual, err := unix.SchedGetAttr(0, 0)
		u.usual, u.refused = usual, err != nil || usual.Policy != unix.SCHED_NORMAL
	}
	if u.refused {
		return
	}
	runtime.LockOSThread()
	u.raised = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0) == nil
	if !u.raised {
		u.refused = true
		runtime.UnlockOSThread()
	}
}

func (u *urgency) drop() {
	if u.raised {
		u.raised = false
		u.refused = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_NORMAL, Nice: u.usual.Nice}, 0) != nil
		runtime.UnlockOSThread()
	}
}
