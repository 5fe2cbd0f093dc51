package claro

import (
	"bytes"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/devices/internal/kit"
)

var lines = [...]string{"line1", "line2"}

// screen is what the display is believed to show. A zero cell is unknown.
type screen struct {
	shown [cells]byte
	// doubted cells are sent again even though they seem to be right.
	doubted [cells]bool
}

func (s *screen) doubtAll() {
	for i := range s.doubted {
		s.doubted[i] = true
	}
}

func (s *screen) took(position int, text []byte) {
	copy(s.shown[position:], text)
	clear(s.doubted[position : position+len(text)])
}

// outdated narrows a span to the cells that have to be sent. A zero in want is left alone.
func (s *screen) outdated(want *[cells]byte, from, to int) (int, int) {
	right := func(i int) bool { return want[i] == 0 || want[i] == s.shown[i] && !s.doubted[i] }
	for from < to && right(from) {
		from++
	}
	for to > from && right(to-1) {
		to--
	}
	return from, to
}

func (d *driver) forgetCells(from, to int) {
	clear(d.screen.shown[from:to])
	d.reportLines(from, to)
}

// reportLines reports the lines that a span touches.
func (d *driver) reportLines(from, to int) {
	for line := from / width; line*width < to; line++ {
		if shown := d.screen.shown[line*width:][:width]; bytes.IndexByte(shown, 0) < 0 {
			d.host.Report(lines[line], trimmed(shown))
		} else {
			d.host.Report(lines[line], nil)
		}
	}
}

// wantedCells has zeros for a line that nobody has set.
func (d *driver) wantedCells() (want [cells]byte) {
	for line, point := range lines {
		if value, ok := d.host.Wanted(point); ok {
			text, _ := value.(string)
			copy(want[line*width:], kit.Fit(text, width))
		}
	}
	return want
}

// paint brings a span of cells to what is wanted. Sent is whether the job has
// sent a frame, before and after: it yields ahead of every further one.
func (d *driver) paint(link devices.Link, from, to int, sent bool) (bool, error) {
	for mustYield := sent; ; mustYield = !mustYield {
		want := d.wantedCells()
		first, end := d.screen.outdated(&want, from, to)
		var err error
		switch {
		case first == end:
			d.reportLines(from, to)
			return sent, nil
		case mustYield:
			err = link.Yield()
		default:
			_, err = d.writePiece(link, first, want[first:end])
			sent = true
		}
		if err != nil {
			return sent, err
		}
	}
}

// writePiece sends as much of a text as is safe in one frame, and says how much that was.
func (d *driver) writePiece(link devices.Link, position int, text []byte) (int, error) {
	text = text[:safeLength(d.address, text)]
	err := d.order(link, writeCells, text, len(text), position)
	if err == nil {
		d.screen.took(position, text)
	}
	return len(text), err
}

// write sends exactly the given cells, and then wants them.
func (d *driver) write(link devices.Link, position int, text []byte) error {
	if text = text[:min(len(text), cells-position)]; len(text) == 0 {
		return nil
	}
	for done := 0; done < len(text); {
		if done > 0 {
			if err := link.Yield(); err != nil {
				return err
			}
		}
		n, err := d.writePiece(link, position+done, text[done:])
		if err != nil {
			return err
		}
		done += n
	}
	return d.adopt(link, position, text)
}

// adopt wants what a command has put on the display. The rest of a line that
// nobody had set is blanked, as its state could not be known otherwise.
func (d *driver) adopt(link devices.Link, position int, text []byte) error {
	want := d.wantedCells()
	copy(want[position:], text)
	first, last := position/width, (position+len(text)-1)/width
	for line := first; line <= last; line++ {
		d.host.Want(lines[line], trimmed(bytes.ReplaceAll(want[line*width:][:width], []byte{0}, []byte{' '})))
	}
	_, err := d.paint(link, first*width, (last+1)*width, true)
	return err
}
