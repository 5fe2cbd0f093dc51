package gpc

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// padding ends whatever command the board is stuck in, even the longest. No
// argument can be 255, so that command is ignored, and no command starts so.
var padding = strings.Repeat("\xFF", 2+2*messageLength)

// callPadding is the same within a call, where 255 would be a board's name.
var callPadding = strings.Repeat("\x7F", len(padding))

var errNothingOwed = fmt.Errorf("%w: the board missed the last call, or restarted", devices.ErrNoReply)

// line puts questions to the board, and hides which of the two ways it is wired.
//
// Point to point, the answer follows the question. On a nine-bit bus it comes
// with the next call, so every call carries a question: the caller says which
// it expects to ask next, and finds that answer ready.
//
// Every frame starts with a letter, and no argument can be one. So a command
// that was cut short is spoilt by the next frame, never completed by it.
type line struct {
	// name is the board's address, or 0 point to point.
	name byte
	// owed is the question that the next call collects, and owedAt when it went out.
	owed   question
	owedAt time.Time
	// askedAt is the earliest that the last answer can have been true.
	askedAt time.Time
	// silences counts the frames in a row that got no whole reply.
	silences int
	// onlyPresent is whether the last reply was the presence code alone.
	onlyPresent bool

	frame    []byte
	expected question
	// judge is judgeReply, bound once to spare each poll an allocation.
	judge func([]byte) devices.Verdict
}

func newLine(name int) *line {
	l := &line{name: byte(name)}
	l.judge = l.judgeReply
	return l
}

// probe asks the first question of a board in an unknown state.
func (l *line) probe(link devices.Link, q question) (answer, error) {
	switch {
	case l.name == 0 && l.silences%4 == 3:
		// A silent board may be counting the probes as a long command's arguments.
		return l.tell(link, padding, q, q)
	case l.name == 0:
		return l.ask(link, q, q)
	}
	got, err := l.askAfresh(link, "", q)
	if errors.Is(err, devices.ErrNoReply) && l.onlyPresent {
		// So may one that answers every call, but no question.
		return l.askAfresh(link, callPadding, q)
	}
	return got, err
}

func (l *line) askAfresh(link devices.Link, commands string, q question) (answer, error) {
	if err := l.callAfresh(link, commands, q); err != nil {
		return answer{}, err
	}
	return l.ask(link, q, q)
}

func (l *line) ask(link devices.Link, q, next question) (answer, error) {
	return l.tell(link, "", q, next)
}

// tell sends commands, which the board does not acknowledge, with a question
// behind them whose answer shows that it was listening.
func (l *line) tell(link devices.Link, commands string, q, next question) (answer, error) {
	if l.name == 0 {
		l.askedAt = time.Now()
		return l.exchange(link, commands, q, q)
	}
	if commands != "" || l.owed != q {
		_, err := l.call(link, commands, q)
		if err == nil {
			// If that was not the board, the next call would cut this one short.
			err = dropRest(link)
		}
		if err != nil {
			return answer{}, err
		}
	}
	return l.call(link, "", next)
}

// post sends a command after which the board may not answer for a while. Only
// a probe can follow it.
func (l *line) post(link devices.Link, command string) error {
	if l.name == 0 {
		return link.Send([]byte(command))
	}
	return l.callAfresh(link, command, question{})
}

// call returns the answer that was owed.
func (l *line) call(link devices.Link, commands string, q question) (answer, error) {
	owed := l.owed
	l.owed, l.askedAt, l.owedAt = q, l.owedAt, time.Now()
	return l.exchange(link, commands, q, owed)
}

// callAfresh is a call to a board that may owe anything, or nothing.
func (l *line) callAfresh(link devices.Link, commands string, q question) error {
	l.owed = question{}
	if _, err := l.call(link, commands, q); err != nil {
		return err
	}
	return dropRest(link)
}

// dropRest lets the reply to a call end, when what it says does not matter.
func dropRest(link devices.Link) error {
	if err := link.Settle(); !errors.Is(err, devices.ErrBadReply) {
		return err
	}
	return nil
}

func (l *line) exchange(link devices.Link, commands string, q, expected question) (answer, error) {
	l.frame, l.expected = l.frame[:0], expected
	if l.name != 0 {
		l.frame = append(l.frame, l.name)
	}
	l.frame = append(append(l.frame, commands...), q.frame...)
	reply, err := link.Exchange(l.frame, l.judge)
	l.onlyPresent = len(reply) == 1 && reply[0] == presenceCode
	if err == nil && l.owesNothing(reply) {
		// A stray byte may have come ahead of the answer, whose rest would pass for a neighbour's.
		err = cmp.Or(link.Settle(), errNothingOwed)
	}
	if errors.Is(err, devices.ErrNoReply) {
		l.silences++
	} else {
		l.silences = 0
	}
	return decode(reply), err
}

// owesNothing spots the presence code in place of a one-nibble answer, which
// is never 6. A longer answer can start with 6, so there only the time-out tells.
func (l *line) owesNothing(received []byte) bool {
	return l.name != 0 && l.expected.nibbles == 1 && len(received) == 1 && received[0] == presenceCode
}

func (l *line) judgeReply(received []byte) devices.Verdict {
	switch {
	case l.expected == question{}:
		return question{nibbles: max(len(received), 1), allowed: anyNibble}.judge(received)
	case l.owesNothing(received):
		return devices.Complete
	}
	return l.expected.judge(received)
}
