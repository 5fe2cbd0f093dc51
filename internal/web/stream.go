package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/panel2mqtt/panel2mqtt/internal/feed"
	"github.com/panel2mqtt/panel2mqtt/internal/trace"
	"github.com/panel2mqtt/panel2mqtt/internal/version"
)

const (
	maxStreams   = 64
	frameBacklog = 4096

	// writePatience is how long a browser may refuse to read.
	writePatience = 15 * time.Second
	// gather is the least time between two messages of records or frames.
	gather = 40 * time.Millisecond
	// statsPeriod is also the pulse by which a page knows that the bridge lives.
	statsPeriod     = time.Second
	simulatorPeriod = 200 * time.Millisecond
)

// stream writes server-sent events, until the first write that fails.
type stream struct {
	w       http.ResponseWriter
	control *http.ResponseController
	fail    context.CancelFunc
}

// serveStream runs a stream if there is room for one more. Its context ends
// with the browser's connection, or with the server.
func (s *Server) serveStream(w http.ResponseWriter, r *http.Request, run func(context.Context, *stream)) {
	select {
	case s.streams <- struct{}{}:
		defer func() { <-s.streams }()
	default:
		http.Error(w, "too many consoles are open: close one", http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold the events back
	if r.Method == http.MethodHead {
		return
	}
	ctx, fail := context.WithCancel(r.Context())
	defer fail()
	out := &stream{w, http.NewResponseController(w), fail}
	_ = out.control.SetReadDeadline(time.Time{})
	run(ctx, out)
}

func (s *stream) send(event string, message any) {
	data, err := json.Marshal(message)
	if err == nil {
		_ = s.control.SetWriteDeadline(time.Now().Add(writePatience))
		_, err = fmt.Fprintf(s.w, "event: %s\ndata: %s\n\n", event, data)
	}
	if err != nil || s.control.Flush() != nil {
		s.fail()
	}
}

func (s *Server) streamPlant(w http.ResponseWriter, r *http.Request) {
	s.serveStream(w, r, func(ctx context.Context, out *stream) {
		news := s.board.join()
		defer s.board.leave(news)
		stats, glance := time.NewTicker(statsPeriod), time.NewTicker(simulatorPeriod)
		defer stats.Stop()
		defer glance.Stop()

		var told map[string]simulatorSeen
		sendSimulators := func() {
			var changes []simulatorJSON
			if told, changes = s.simulatorChanges(told); len(changes) > 0 {
				out.send("simulators", changes)
			}
		}
		sendAll := func() {
			out.send("snapshot", s.snapshot(news))
			out.send("stats", s.stats())
			told = nil
			sendSimulators()
		}
		for sendAll(); ctx.Err() == nil; {
			select {
			case <-ctx.Done():
			case <-stats.C:
				out.send("stats", s.stats())
			case <-glance.C:
				sendSimulators()
			case <-news.ready:
				if records, dropped := news.drain(); dropped > 0 {
					sendAll()
				} else if len(records) > 0 {
					out.send("records", each(records, describeRecord))
				}
				time.Sleep(gather)
			}
		}
	})
}

func (s *Server) snapshot(news *viewer) snapshotJSON {
	all := s.board.restart(news)
	return snapshotJSON{
		Version: version.String(), Control: s.options.Config.Control, Now: time.Now().UnixMilli(),
		Present: each(all.present, describeRecord), History: each(all.history, describeRecord), Trends: all.trends,
	}
}

func (s *Server) stats() statsJSON {
	plant := s.options.Plant
	brokers := plant.Brokers()
	out := statsJSON{
		Now: time.Now().UnixMilli(), Prefix: s.options.Prefix,
		Buses: each(plant.Buses(), describeBus), Brokers: each(brokers, describeBroker),
	}
	if i := slices.IndexFunc(brokers, func(b feed.BrokerStats) bool { return b.Commands && b.Prefix != "" }); i >= 0 {
		out.Prefix = brokers[i].Prefix
	}
	if err := plant.Health(); err != nil {
		out.Stuck = err.Error()
	}
	return out
}

func (s *Server) streamFrames(w http.ResponseWriter, r *http.Request) {
	s.serveStream(w, r, func(ctx context.Context, out *stream) {
		bus, seen := r.URL.Query().Get("bus"), newQueue[trace.Frame](frameBacklog)
		defer s.options.Tap.Watch(func(frame trace.Frame) {
			if bus == "" || frame.Bus == bus {
				seen.put(frame)
			}
		})()
		pulse := time.NewTicker(statsPeriod)
		defer pulse.Stop()
		for ctx.Err() == nil {
			frames, dropped := seen.drain()
			out.send("frames", framesJSON{each(frames, describeFrame), dropped})
			time.Sleep(gather)
			select {
			case <-ctx.Done():
			case <-pulse.C:
			case <-seen.ready:
			}
		}
	})
}
