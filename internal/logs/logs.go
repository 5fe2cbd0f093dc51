// Package logs sets up the log: readable on a terminal, JSON lines elsewhere.
package logs

import (
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/term"
)

// Level is a log's level, which can change while the log is in use.
type Level struct{ least atomic.Int32 }

// Set takes a level's name. One that it does not know is info.
func (l *Level) Set(name string) {
	level, err := zerolog.ParseLevel(name)
	if err != nil || level == zerolog.NoLevel {
		level = zerolog.InfoLevel
	}
	l.least.Store(int32(level))
}

// Run implements zerolog.Hook.
func (l *Level) Run(event *zerolog.Event, level zerolog.Level, _ string) {
	if int32(level) < l.least.Load() {
		event.Discard()
	}
}

// New returns a log that writes to out, or to standard error if that is nil.
func New(out io.Writer, levelName string) (zerolog.Logger, *Level) {
	if out == nil {
		out = os.Stderr
	}
	if IsTerminal(out) {
		out = zerolog.ConsoleWriter{Out: out, TimeFormat: time.TimeOnly, NoColor: os.Getenv("NO_COLOR") != ""}
	}
	level := &Level{}
	level.Set(levelName)
	return zerolog.New(zerolog.SyncWriter(out)).Hook(level).With().Timestamp().Logger(), level
}

// IsTerminal is whether a person is reading out.
func IsTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
