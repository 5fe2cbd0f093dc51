package broker

import (
	"context"
	"slices"

	"github.com/panel2mqtt/panel2mqtt/internal/feed"
)

// Restart stops the broker as Stop does and returns its successor, which has
// every record that this one did not get. If the embedded broker cannot listen
// as the new options say, there is an error, and a successor with the old ones.
func (b *Broker) Restart(ctx context.Context, options Options) (*Broker, error) {
	next := prepare(options, b.out)
	b.halt(ctx)
	next.inherit(b)
	err := next.listen()
	if err != nil {
		// A third takes over from the second, as that did from the first.
		failed := next
		next = prepare(b.options, failed.out)
		failed.unsubscribe()
		next.inherit(b)
		next.out.adopt(failed.out)
		if err := next.listen(); err != nil {
			next.log.Error().Err(err).Msg("the embedded broker is gone until the next reload; records go to the backlog")
		}
	}
	next.launch()
	return next, err
}

// inherit takes over what a halted broker holds in memory. An embedded broker
// whose settings are the same stays up, so that its clients notice nothing.
func (b *Broker) inherit(old *Broker) {
	select {
	case <-old.saved:
		if old.backlogDir() == b.backlogDir() {
			b.backlog = old.backlog
		}
	default:
	}
	b.out.adopt(old.out)
	if old.server != nil && b.isEmbedded() && old.server.serves(b.config) {
		b.server = old.server
	} else {
		old.server.close()
	}
}

// adopt moves over what an outbox that has no connection any more has neither
// delivered nor saved. It comes before the keeper starts.
func (o *outbox) adopt(old *outbox) {
	var left []*entry
	old.locked(func() {
		left = slices.DeleteFunc(slices.Concat(old.late, old.queue), func(e *entry) bool {
			return !e.unsaved() && (e.record.Kind != feed.Result || e.phase == done)
		})
		old.late, old.queue, old.cursor, old.kept = nil, nil, 0, 0
	})
	var adopted []*entry
	seen := map[*entry]bool{}
	for _, e := range left {
		if !seen[e] && o.filter.apply(e.record) != nil {
			seen[e], adopted = true, append(adopted, &entry{record: e.record, taken: e.taken})
			// The present has the latest of each state already.
			if e.record.Kind == feed.State {
				adopted[len(adopted)-1].phase = stale
			}
		}
	}
	o.locked(func() { o.queue = append(adopted, o.queue...) })
}
