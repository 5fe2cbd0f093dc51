package bus

import "iter"

// worker is a coroutine that runs one task after another.
type worker struct {
	task   func()
	resume func() (struct{}, bool)
	pause  func(struct{}) bool
	stop   func()
}

// workers are reused, so that a bus has as many stacks as it has jobs under
// way, not several for each device, and a poll allocates nothing.
type workers struct{ idle []*worker }

func (w *workers) take(task func()) *worker {
	if last := len(w.idle) - 1; last >= 0 {
		taken := w.idle[last]
		w.idle, taken.task = w.idle[:last], task
		return taken
	}
	created := &worker{task: task}
	created.resume, created.stop = iter.Pull(func(pause func(struct{}) bool) {
		created.pause = pause
		for more := true; more; more = pause(struct{}{}) {
			created.task()
			created.task = nil
		}
	})
	return created
}

// run resumes a worker, and takes it back if its task has ended.
func (w *workers) run(running *worker) (ended bool) {
	running.resume()
	if ended = running.task == nil; ended {
		w.idle = append(w.idle, running)
	}
	return ended
}

func (w *workers) stop() {
	for _, idle := range w.idle {
		idle.stop()
	}
	w.idle = nil
}
