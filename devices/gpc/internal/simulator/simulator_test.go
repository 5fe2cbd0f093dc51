package simulator

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

type bench struct {
	*testing.T
	devices.Simulator
	now time.Time
}

func newBench(t *testing.T, options devices.Args) *bench {
	b := &bench{t, New(devices.Config{Options: options, Baud: 9600, Zone: time.UTC}), time.Unix(1e9, 0)}
	b.Power(b.now, true)
	b.wait(1000)
	return b
}

func (b *bench) wait(ms int) { b.now = b.now.Add(time.Duration(ms) * time.Millisecond) }

func (b *bench) send(request ...byte) *bench {
	for _, c := range request {
		b.Receive(b.now, c, false)
	}
	return b
}

func (b *bench) call(name byte, request ...byte) *bench {
	b.Receive(b.now, name, true)
	b.send(request...).gets()
	b.now = b.now.Add(1540 * time.Microsecond)
	return b
}

func (b *bench) gets(want ...byte) {
	b.Helper()
	if got, _ := b.Advance(b.now); !bytes.Equal(got, want) {
		b.Errorf("got %d, want %d", got, want)
	}
}

func (b *bench) has(name string, want any) {
	b.Helper()
	if got := b.Inspect(b.now)[name]; got != want {
		b.Errorf("%s is %v, want %v", name, got, want)
	}
}

func (b *bench) do(control string, args devices.Args) {
	b.Helper()
	if err := b.Operate(b.now, control, args); err != nil {
		b.Fatal(err)
	}
}

func TestManualExamples(t *testing.T) {
	b := newBench(t, nil)
	b.send(89, 1, 4, 121).gets(1, 4)
	b.send(66).gets(0)
	b.send(87, 1, 9, 0).has("outputs", 9)
	b.send(83, 1, 2).has("outputs", 13)
	b.send(67, 1, 2).has("outputs", 9)
	for _, input := range []string{"in1", "in3", "in4", "in6", "aux"} {
		b.do("input", devices.Args{"input": input, "level": true})
	}
	b.send(82, 0).gets(10, 5)
	b.send(114, 3, 0, 114, 0, 2).gets(1, 0)
	b.send(102, 85, 2, 102).gets(0, 2)
	b.do("pulses", devices.Args{"count": 23055})
	b.send(73).gets(15, 0, 10, 5)
	b.send(88, 120, 73).gets(0, 0, 0, 0)
	b.wait(100)
	text := []byte{1, 4, 2, 4, 3, 4, 4, 4, 5, 4, 6, 4, 7, 4, 8, 4, 9, 4, 10, 4}
	b.send(66, 69, 0, 1).send(text...).gets(1)
	b.wait(100)
	b.send(76, 0, 1).gets(text...)
	b.send(77, 86).gets(7, 1, 2, 1)
	b.send(79, 12, 0, 14, 1, 8, 2, 11, 0, 5, 0, 2, 6, 1, 0).wait(12 * 3600 * 1000)
	b.send(111).gets(0, 0, 14, 1, 8, 2, 12, 0, 5, 0, 2, 6, 2, 0)
	b.send(71, 4, 6, 1, 4, 103, 4, 6).gets(1, 4)
	b.send(65, 97).has("outputs", 0)
	b.has("memory_writes", 5)
	b.has("output_moves", 6)
}

func TestTimers(t *testing.T) {
	for _, c := range []struct {
		request []byte
		// levels is the output every 200 ms, from 100 ms on.
		levels string
	}{
		{[]byte{115, 1, 2, 2, 3}, "11000"},
		{[]byte{99, 1, 2, 2, 3}, "00111"},
		{[]byte{80, 1, 2, 4, 1}, "10101010101010"},
		{[]byte{112, 1, 2, 4, 1, 9, 0}, "10101010100000"},
		{[]byte{119, 1, 2, 4, 1, 9, 0}, "01010101011111"},
		{[]byte{112, 1, 2, 4, 1, 2, 0}, "101000"},
		{[]byte{115, 1, 2, 2, 3, 83, 1, 2}, "11111"},
		{[]byte{115, 1, 2, 0, 0}, "00"},
	} {
		b := newBench(t, nil)
		b.send(c.request...).wait(100)
		for _, level := range c.levels {
			b.has("out2", level == '1')
			b.wait(200)
		}
	}
}

func TestBadCommandsAreIgnoredWhole(t *testing.T) {
	b := newBench(t, nil)
	b.send(83, 1, 4, 83, 0, 1, 87, 1, 16, 0, 71, 0, 1, 0, 0, 76, 8, 1, 114, 3, 1, 85, 1).gets()
	b.send(83, 1, 86).gets()
	b.send([]byte("&T1SA\r")...).send(86).gets(2, 1)
	b.has("output_moves", 0)
	b.has("memory_writes", 0)
}

func TestCounterWrapsAndIsLostWithThePower(t *testing.T) {
	b := newBench(t, devices.Args{"aux": "counter"})
	b.do("pulse_rate", devices.Args{"rate": 1000.0})
	b.wait(70000)
	b.send(83, 1, 0).has("counter", 70000-65536)
	b.Power(b.now, false)
	b.wait(5000)
	b.send(86).gets()
	b.Power(b.now, true)
	b.wait(500)
	b.has("counter", 500)
	b.has("pulses_counted", 70500)
	b.has("out0", false)
	b.has("clock_drift", 0)
}

func TestSlaveAnswersOnTheNextCall(t *testing.T) {
	b := newBench(t, devices.Args{"address": 130})
	b.call(130, 86, 82, 0, 83, 1, 0).gets(6)
	b.call(131, 83, 1, 1).gets()
	b.call(130).gets(2, 1)
	b.call(130).gets(6)
	b.send(83, 1, 2).has("outputs", 1)
	b.call(130, append(make([]byte, 24), 83, 1, 3)...).gets(6)
	b.has("outputs", 1)
}

func TestAnimateSparesWhatAPersonSet(t *testing.T) {
	b, random := newBench(t, devices.Args{"aux": "counter"}), rand.New(rand.NewPCG(1, 2))
	b.do("input", devices.Args{"input": "in0", "level": true})
	for range 1000 {
		b.wait(100)
		b.Animate(b.now, random)
		b.has("in0", true)
	}
	if counted, _ := b.Inspect(b.now)["pulses_counted"].(int); counted < 700 {
		t.Errorf("counted %d pulses in 100 s", counted)
	}
}
