package broker

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"math"
	"net/url"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/panel2mqtt/panel2mqtt/internal/config"
)

const (
	// tokenLife is how long an Azure token holds. The hub then hangs up, and the
	// next connection has a new one.
	tokenLife = 24 * time.Hour
	// awsSpacing is a little over the second that AWS wants between two logins,
	// and between two retained messages on one topic.
	awsSpacing = 1100 * time.Millisecond
	// awsFlights is a little under the 100 that AWS lets be unacknowledged.
	awsFlights = 96
)

func (b *Broker) credentials(now time.Time) (username, password string) {
	switch settings := b.config; {
	case settings.Preset == config.PresetAzure && settings.DeviceKey != "":
		hub, _, _ := strings.Cut(settings.Username, "/")
		return settings.Username, sasToken(hub, settings.DeviceID, settings.DeviceKey, now.Add(tokenLife))
	case settings.Password != "":
		// The embedded broker may have a password alone, which MQTT cannot send.
		return cmp.Or(settings.Username, "panel2mqtt"), string(settings.Password)
	default:
		return settings.Username, ""
	}
}

// sasToken signs a device's login to Azure IoT Hub.
func sasToken(hub, device string, key config.Secret, expiry time.Time) string {
	// The configuration has checked that the key is base64.
	secret, _ := base64.StdEncoding.DecodeString(string(key))
	resource := url.QueryEscape(hub + "/devices/" + device)
	mac := hmac.New(sha256.New, secret)
	mac.Write(fmt.Appendf(nil, "%s\n%d", resource, expiry.Unix()))
	signature := url.QueryEscape(base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	return fmt.Sprintf("SharedAccessSignature sr=%s&sig=%s&se=%d", resource, signature, expiry.Unix())
}

func (b *Broker) connectSpacing() time.Duration {
	if b.config.Preset == config.PresetAWS {
		return awsSpacing
	}
	return 0
}

// newLimiter spreads messages evenly. The burst makes up for coarse timers, and
// comes out of the rate, so that no second holds more than the limit.
func newLimiter(perSecond float64) *rate.Limiter {
	if perSecond <= 0 {
		return nil
	}
	spare := math.Floor(perSecond / 50)
	return rate.NewLimiter(rate.Limit(perSecond-spare), 1+int(spare))
}

// retainPacer keeps to AWS's one retained message a second for each topic. A
// value that comes sooner goes out at once without the flag, and the latest
// goes out again with it when its second has come.
type retainPacer struct {
	last map[string]time.Time
	held map[string]message
}

func (p *retainPacer) pace(m *message, now time.Time) {
	if p.last == nil {
		p.last, p.held = map[string]time.Time{}, map[string]message{}
	}
	if now.Sub(p.last[m.topic]) >= awsSpacing {
		p.last[m.topic] = now
		delete(p.held, m.topic)
		return
	}
	p.held[m.topic] = message{topic: m.topic, payload: m.payload, qos: m.qos, retain: true, acked: m.acked}
	m.retain, m.acked = false, nil
}

// release queues a held message whose time has come.
func (p *retainPacer) release(s *session, now time.Time) {
	for topic := range maps.Keys(p.held) {
		due := p.last[topic].Add(awsSpacing)
		if !now.Before(due) {
			s.send(p.held[topic])
			delete(p.held, topic)
			return
		}
		s.wakeAt(due)
	}
}
