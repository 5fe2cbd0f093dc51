package web

import (
	"math"
	"slices"
	"strconv"
	"time"
)

const (
	trendStep    = time.Second
	trendSamples = 300
)

// sample is a value from a time in Unix milliseconds on. NaN is unknown.
type sample struct {
	at    int64
	value float64
}

// trend is the last value of each of a measurement's recent seconds with a
// change. What is settled is only ever appended to, so a copy of a trend can
// be read without a lock.
type trend struct {
	settled []sample
	last    sample
}

func (t *trend) add(at time.Time, value any) {
	next := sample{at.UnixMilli(), math.NaN()}
	if number, ok := asNumber(value); ok {
		next.value = number
	}
	if step := trendStep.Milliseconds(); t.last.at != 0 && t.last.at/step != next.at/step {
		if len(t.settled) == 2*trendSamples {
			t.settled = slices.Clone(t.settled[trendSamples:])
		}
		t.settled = append(t.settled, t.last)
	}
	t.last = next
}

// MarshalJSON writes [[time, value or null], …].
func (t trend) MarshalJSON() ([]byte, error) {
	out := []byte{'['}
	for _, s := range t.settled[max(0, len(t.settled)-trendSamples):] {
		out = append(s.appendJSON(out), ',')
	}
	return append(t.last.appendJSON(out), ']'), nil
}

func (s sample) appendJSON(out []byte) []byte {
	out = append(strconv.AppendInt(append(out, '['), s.at, 10), ',')
	if math.IsNaN(s.value) {
		return append(out, "null]"...)
	}
	return append(strconv.AppendFloat(out, s.value, 'g', -1, 64), ']')
}

func asNumber(value any) (float64, bool) {
	switch value := value.(type) {
	case int64:
		return float64(value), true
	case float64:
		return value, true
	}
	return 0, false
}
