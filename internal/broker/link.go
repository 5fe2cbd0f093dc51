package broker

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/panel2mqtt/panel2mqtt/topics"
)

// slowestLink is the time per byte that a link is given before it counts as
// dead: 2 kB a second.
const slowestLink = 500 * time.Microsecond

var (
	errSilent  = errors.New("the broker stopped answering")
	errNotMQTT = errors.New("what answers there is not an MQTT broker: check the port and the scheme of the url")
)

// link sits between paho and the network, and does three things that paho
// cannot. It cuts an oversized message short instead of reading it into memory
// or hanging up. It turns pings into acknowledgements for QoS 0. And it keeps a
// failure from paho until Close, because a Publish that races one blocks.
type link struct {
	net.Conn
	pingPatience time.Duration
	// dead is closed once err is set, and closed by Close.
	dead, closed chan struct{}
	// writing is a lock that can be held across a write that blocks.
	writing chan struct{}

	reader *bufio.Reader
	// packet is what paho has yet to read of the current packet, in buffer.
	packet, buffer []byte
	greeted        bool

	mu    sync.Mutex
	err   error
	pings []ping
	// unanswered counts the bytes written since anything was read.
	unanswered int
	closing    sync.Once
}

type ping struct {
	answered chan struct{}
	timeout  *time.Timer
}

func newLink(conn net.Conn, keepalive time.Duration) *link {
	return &link{
		Conn: conn, reader: bufio.NewReader(conn), pingPatience: min(max(keepalive/2, liveFor), 15*time.Second),
		dead: make(chan struct{}), closed: make(chan struct{}), writing: make(chan struct{}, 1),
	}
}

// fail ends the link for a cause, and throws away what it has not yet sent, so
// that it cannot arrive an hour late. The first cause counts.
func (l *link) fail(cause error) {
	if l.note(cause) {
		if socket, ok := l.Conn.(interface{ reset() }); ok {
			socket.reset()
		}
		_ = l.Conn.Close()
	}
}

func (l *link) note(cause error) (first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return false
	}
	l.err = cause
	close(l.dead)
	for _, p := range l.pings {
		p.timeout.Stop()
	}
	return true
}

func (l *link) cause() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Close ends the link in good order, and lets paho know.
func (l *link) Close() error {
	if l.note(net.ErrClosed) {
		_ = l.Conn.Close()
	}
	l.closing.Do(func() { close(l.closed) })
	return nil
}

// The session keeps the time, so paho's deadlines are ignored.
func (*link) SetDeadline(time.Time) error      { return nil }
func (*link) SetWriteDeadline(time.Time) error { return nil }

// Write takes one whole packet, as paho writes them.
func (l *link) Write(packet []byte) (int, error) {
	l.write(packet)
	return len(packet), nil
}

// ping returns a channel that is closed once the broker has read all that was
// written before.
func (l *link) ping() <-chan struct{} { return l.write([]byte{packets.Pingreq << 4, 0}) }

func (l *link) write(packet []byte) (answered chan struct{}) {
	l.writing <- struct{}{}
	defer func() { <-l.writing }()
	l.mu.Lock()
	l.unanswered += len(packet)
	if packet[0]>>4 == packets.Pingreq && l.err == nil {
		answered = make(chan struct{})
		patience := l.pingPatience + time.Duration(l.unanswered)*slowestLink
		l.pings = append(l.pings, ping{answered, time.AfterFunc(patience, func() { l.fail(errSilent) })})
	}
	l.mu.Unlock()
	// A failure shows in Read too, after the last acknowledgements and with the
	// broker's own reason, if it gave one.
	_, _ = l.Conn.Write(packet)
	return answered
}

func (l *link) Read(into []byte) (int, error) {
	if len(l.packet) == 0 {
		if err := l.readPacket(); err != nil {
			l.packet = nil
			l.fail(err)
			if l.greeted {
				<-l.closed
			}
			return 0, net.ErrClosed
		}
		l.greeted = true
	}
	n := copy(into, l.packet)
	l.packet = l.packet[n:]
	return n, nil
}

func (l *link) readPacket() error {
	first, err := l.reader.ReadByte()
	if err != nil {
		return err
	}
	kind := first >> 4
	if !l.greeted && kind != packets.Connack {
		return errNotMQTT
	}
	length, err := binary.ReadUvarint(l.reader)
	if err != nil {
		return err
	}
	keep := length
	switch {
	case length >= 1<<28 || kind != packets.Publish && length > 1024:
		return errNotMQTT
	case kind == packets.Publish && length > topics.MaxRequest:
		start, err := l.reader.Peek(2)
		if err != nil {
			return err
		}
		// The topic with its length, a packet id, and one byte too many.
		keep = min(length, 2+uint64(binary.BigEndian.Uint16(start))+2+topics.MaxRequest+1)
	}
	l.buffer = binary.AppendUvarint(append(l.buffer[:0], first), keep)
	body := len(l.buffer)
	l.buffer = append(l.buffer, make([]byte, keep)...)
	if _, err := io.ReadFull(l.reader, l.buffer[body:]); err != nil {
		return err
	}
	if err := l.skip(int(length - keep)); err != nil {
		return err
	}
	l.packet = l.buffer
	return l.heard(kind)
}

func (l *link) skip(count int) error {
	_, err := l.reader.Discard(count)
	return err
}

func (l *link) heard(kind byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unanswered = 0
	if kind == packets.Pingresp && len(l.pings) > 0 {
		l.pings[0].timeout.Stop()
		close(l.pings[0].answered)
		l.pings = l.pings[1:]
	}
	// A request that was still in the buffer when the link died is not passed on.
	return l.err
}
