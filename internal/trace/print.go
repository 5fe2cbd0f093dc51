package trace

import (
	"bufio"
	"fmt"
	"io"
	"sync/atomic"
	"time"
)

// Print writes a line for each frame until stop is called. A slow reader loses
// lines, and is told so, rather than slowing a bus.
func (t *Tap) Print(out io.Writer) (stop func()) {
	frames, done := make(chan Frame, 4096), make(chan struct{})
	var lost atomic.Int64
	cancel := t.Watch(func(frame Frame) {
		select {
		case frames <- frame:
		default:
			lost.Add(1)
		}
	})
	go func() {
		defer close(done)
		buffered := bufio.NewWriter(out)
		for frame := range frames {
			_, _ = fmt.Fprintln(buffered, frame)
			if len(frames) == 0 {
				if n := lost.Swap(0); n > 0 {
					_, _ = fmt.Fprintf(buffered, "(%d frames are missing here: the output was too slow)\n", n)
				}
				_ = buffered.Flush()
			}
		}
	}()
	return func() {
		cancel()
		close(frames)
		select {
		case <-done:
		case <-time.After(200 * time.Millisecond):
		}
	}
}
