package kit

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestFit(t *testing.T) {
	for text, want := range map[string]string{
		"caffè":         "caffe   ",
		"caffe\u0300":   "caffe   ",
		"Straße":        "Strasse ",
		"a\r\x1b\x7fb":  "a   b   ",
		"21°C m³":       "21oC m3 ",
		"한글\U0001F600":  "???     ",
		"\xff\u200bx":   "?x      ",
		"far too long!": "far too ",
	} {
		if got := string(Fit(text, 8)); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestFoldKeepsWhatTheDeviceHas(t *testing.T) {
	if got := string(Fold("à°è", func(r rune) bool { return r == 'à' || r == '°' })); got != "à°e" {
		t.Errorf("got %q", got)
	}
}

func TestChanged(t *testing.T) {
	for _, c := range []struct{ shown, want, sent string }{
		{"T 21.5 C", "T 21.6 C", "6"}, {"T 21.5 C", "T 21.5 C", ""}, {"abc", "xbz", "xbz"}, {"", "abc", "abc"},
	} {
		if from, to := Changed([]byte(c.shown), []byte(c.want)); c.want[from:to] != c.sent {
			t.Errorf("%q to %q sends %q", c.shown, c.want, c.want[from:to])
		}
	}
}

func TestWrap(t *testing.T) {
	for text, want := range map[string][]string{
		"Oven is too hot":       {"Oven is", "too hot"},
		"Hi":                    {"Hi", ""},
		"a\r\nb\nc":             {"a", "b"},
		"Unbreakablewords here": {"Unbreaka", "blewords"},
	} {
		if got := Wrap(text, 8, 2); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestEveryKeepsItsPeriodAndSkipsWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var every Every
		count := func(polls int) (due int) {
			for range polls {
				if every.Due(100 * time.Millisecond) {
					due++
				}
				time.Sleep(20 * time.Millisecond)
			}
			return due
		}
		first := count(50)
		time.Sleep(time.Hour)
		if second := count(5); first != 10 || second != 1 {
			t.Errorf("due %d times in a second, and %d times in the period after a pause", first, second)
		}
	})
}
