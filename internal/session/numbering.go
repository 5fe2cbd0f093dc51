package session

import (
	"sync"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/store"
)

const (
	ceilingKey = "seq"
	// block is how many numbers one write to disk reserves.
	block = 100_000
)

// numbering gives out each device's event numbers. The store holds a ceiling
// that none has reached, and the next run starts there: no number is used
// twice, even after a crash, and an event costs no write.
type numbering struct {
	mu             sync.Mutex
	store          *store.Store
	first, ceiling int64
	used           map[string]int64
}

// newNumbering reserves the first block. It passes on whole, unless that
// reservation does not reach the disk.
func newNumbering(memory *store.Store, whole bool) (*numbering, bool) {
	n := &numbering{store: memory, used: map[string]int64{}}
	memory.Get(ceilingKey, &n.first)
	if n.reserve(n.first); whole && memory.Flush() {
		return n, true
	}
	// With no ceiling to trust, the clock is one that no earlier run has reached.
	n.first = max(n.first, time.Now().UnixMilli())
	n.reserve(n.first)
	return n, false
}

func (n *numbering) reserve(from int64) {
	n.ceiling = from + block
	n.store.Put(ceilingKey, n.ceiling, store.Soon)
}

func (n *numbering) next(device string) int64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.used[device]++
	number := n.first + n.used[device]
	if number > n.ceiling-block/2 {
		n.reserve(n.ceiling)
	}
	return number
}
