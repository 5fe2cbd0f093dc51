package bus

import (
	"slices"
	"time"
)

// latestReply is how many time-outs after its request a reply is still reckoned with.
const latestReply = 10

// overdue is the unanswered requests whose replies would not say whose they
// are. Each is the time until which its reply may yet come.
type overdue []time.Time

func (o *overdue) add(timeout time.Duration) {
	o.expire()
	*o = append(*o, time.Now().Add((latestReply-1)*timeout))
}

func (o *overdue) count() int {
	o.expire()
	return len(*o)
}

func (o *overdue) expire() { *o = slices.DeleteFunc(*o, time.Now().After) }
