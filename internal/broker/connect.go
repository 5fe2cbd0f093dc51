package broker

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/url"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"
	"github.com/eclipse/paho.mqtt.golang/packets"
	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
)

const (
	shortestPause, longestPause = 100 * time.Millisecond, 2 * time.Second
	// refusedPause is the longest pause for a broker that turns the login down.
	refusedPause = 10 * time.Second
	// stableAfter is how long a connection has to last to count as a success.
	stableAfter = 10 * time.Second
	remindEvery = 15 * time.Minute
)

// stayConnected runs one session after the other, each with a client of its
// own: paho's reconnection reports messages as delivered that were not.
func (b *Broker) stayConnected() {
	news := newsletter{log: b.log, told: map[string]time.Time{}, flaps: rate.NewLimiter(rate.Every(time.Minute), 10)}
	nodes, pause := b.config.URLs, shortestPause
	for attempt, failures := 0, 0; b.stopping.Err() == nil; attempt++ {
		node := nodes[attempt%len(nodes)]
		// Most attempts give up soon, for a quick return or fail-over. Some are
		// patient, for a slow link.
		timeout := 5 * time.Second
		if failures/len(nodes)%4 == 3 {
			timeout = 20 * time.Second
		}
		s, err := b.connect(node, timeout)
		if failures++; err == nil {
			began := time.Now()
			b.connections.Add(1)
			b.setStatus(node, nil)
			news.connected(node)
			if err = s.run(); time.Since(began) > stableAfter {
				pause = shortestPause
			}
			failures = 0
		}
		if b.stopping.Err() != nil {
			b.setStatus(node, errStopped)
			return
		}
		b.setStatus(node, err)
		news.failed(node, err, failures == 0)
		if failures%len(nodes) != 0 {
			continue
		}
		longest := longestPause
		switch {
		case isRefusal(err):
			longest = refusedPause
		case failures > 0 && failures < 20:
			// After a short outage, every moment keeps more records live.
			longest = longestPause / 4
		}
		pause = min(pause, longest)
		// The jitter keeps a fleet of gateways from coming back all at once.
		wait := max(pause-rand.N(pause/4), b.connectSpacing())
		pause *= 2
		select {
		case <-time.After(wait):
		case <-b.stopping.Done():
		}
	}
}

func (b *Broker) setStatus(node string, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.url, b.connected, b.lastError = node, err == nil, ""
	if err != nil {
		b.lastError = explain(err)
	}
}

func (b *Broker) dial(ctx context.Context, node string) (net.Conn, error) {
	address, err := url.Parse(node)
	switch {
	case err != nil:
		return nil, err
	case b.options.Dial != nil:
		return b.options.Dial(ctx, address)
	case b.server != nil:
		address = b.server.url
	case node == config.Embedded:
		return nil, errors.New("the embedded broker is not running")
	}
	return dial(ctx, address, b.config.TLS)
}

func (b *Broker) connect(node string, timeout time.Duration) (*session, error) {
	ctx, cancel := context.WithTimeout(b.stopping, timeout)
	defer cancel()
	conn, err := b.dial(ctx, node)
	if err != nil {
		return nil, err
	}
	s := newSession(b, newLink(conn, b.config.Keepalive))
	defer context.AfterFunc(ctx, func() { s.link.fail(context.DeadlineExceeded) })()
	return s, s.login()
}

func (b *Broker) clientID() string { return cmp.Or(b.config.ClientID, b.options.GatewayID) }

func (s *session) login() error {
	username, password := s.credentials(time.Now())
	options := paho.NewClientOptions().
		AddBroker("mqtt://link").
		SetCustomOpenConnectionFn(func(*url.URL, paho.ClientOptions) (net.Conn, error) { return s.link, nil }).
		SetProtocolVersion(4).
		SetClientID(s.clientID()).
		SetUsername(username).SetPassword(password).
		// With a clean session the broker neither queues requests while the
		// bridge is away nor repeats one after a reconnection.
		SetCleanSession(true).SetAutoReconnect(false).
		SetKeepAlive(s.config.Keepalive).
		// The link and the session notice a dead broker sooner than this.
		SetPingTimeout(time.Hour).SetWriteTimeout(5 * time.Minute).
		SetStore(noStore{}).
		SetLogger(slog.New(slog.DiscardHandler)).
		SetDefaultPublishHandler(func(_ paho.Client, m paho.Message) { s.arrive(m) }).
		SetConnectionLostHandler(func(_ paho.Client, err error) { s.link.fail(err) })
	if will := s.format.will(); will != nil {
		options.SetBinaryWill(will.topic, will.payload, will.qos, will.retain)
	}
	s.client = paho.NewClient(options)
	token := s.client.Connect()
	if token.Wait(); token.Error() != nil {
		_ = s.link.Close()
		if cause := s.link.cause(); !errors.Is(cause, net.ErrClosed) {
			return greetingError{cause}
		}
		return token.Error()
	}
	return nil
}

// noStore stands in for paho's copy of the messages in flight, which only its
// own reconnection would read.
type noStore struct{}

func (noStore) Open()                             {}
func (noStore) Put(string, packets.ControlPacket) {}
func (noStore) Get(string) packets.ControlPacket  { return nil }
func (noStore) All() []string                     { return nil }
func (noStore) Del(string)                        {}
func (noStore) Close()                            {}
func (noStore) Reset()                            {}

// newsletter logs how the connection fares, without flooding the log.
type newsletter struct {
	log zerolog.Logger
	// told is when each cause of failure was last logged.
	told  map[string]time.Time
	flaps *rate.Limiter
	// muted is whether the current connection went unmentioned.
	muted bool
}

func (n *newsletter) connected(node string) {
	if n.muted = !n.flaps.Allow(); !n.muted {
		clear(n.told)
		n.log.Info().Str("url", node).Msg("connected to the broker")
	}
}

func (n *newsletter) failed(node string, err error, wasConnected bool) {
	cause := explain(err)
	if wasConnected && n.muted {
		cause = "it keeps ending: check that no other client has the same client_id, and that the broker allows all topics"
	}
	if last, told := n.told[node+cause]; told && time.Since(last) < remindEvery || len(n.told) > 100 {
		return
	}
	n.told[node+cause] = time.Now()
	switch {
	case errors.As(err, new(deliberateEnd)):
		n.log.Info().Str("url", node).Msg("reconnecting: " + cause)
	case wasConnected:
		n.log.Warn().Str("url", node).Msg("lost the connection to the broker: " + cause)
	default:
		n.log.Error().Str("url", node).Msg("cannot connect to the broker, and will keep trying: " + cause)
	}
}
