package sim

import (
	"context"
	"os"
	"time"
)

// hungUpPause is how often a terminal with nobody on it is tried again.
const hungUpPause = 5 * time.Millisecond

// Serve joins the wire to the master side of a pseudo-terminal, until ctx
// ends or the wire or the file is closed. The slave side may come and go.
// A terminal carries no ninth bit, so on a nine-bit wire every byte from 128
// up is taken for an address. Nor does it keep the pause after one, which here
// is the scheduler's, so an address waits for the rest of its call.
func (w *Wire) Serve(ctx context.Context, file *os.File) {
	line := newTerminal(file)
	defer line.close()
	defer context.AfterFunc(ctx, line.nudge)()
	// The far side cannot ask what has arrived, so it gets each byte on time.
	p := &wirePort{wire: w, master: master{nudge: line.nudge, lump: 1}}
	defer func() { _ = p.Close() }()

	var sent []byte
	buffer := make([]byte, 4096)
	for ctx.Err() == nil && p.claim() {
		isAddress := func(index int) bool { return sent[index] >= 0x80 }
		if len(sent) > 0 && (!w.nineBit || !isAddress(len(sent)-1)) {
			// While the wire is unplugged, the bytes go nowhere.
			_ = p.write(sent, isAddress)
			sent = nil
		}
		n, until, err := p.look(buffer, time.Now().Add(time.Second))
		if err != nil {
			until = time.Now().Add(hungUpPause)
		}
		more, err := line.exchange(buffer[:n], until)
		if err != nil {
			return
		}
		sent = append(sent, more...)
	}
}

// claim makes p the open port if the wire is plugged in, and is false once the
// wire is closed.
func (p *wirePort) claim() bool {
	w := p.wire
	defer w.unlock(w.lock())
	if w.fault() == nil && w.master != &p.master {
		w.dropMaster()
		w.master = &p.master
	}
	return !w.closed
}
