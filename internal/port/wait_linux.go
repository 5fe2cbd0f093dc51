package port

import (
	"errors"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// noDescriptor is what poll ignores, and what a closed descriptor becomes, so
// that no late call reaches a file that has reused its number.
const noDescriptor = -1

// yieldEvery is under the 10 ms after which Go's monitor takes a goroutine
// that only makes system calls for a hog. Evicting it again and again would
// double the cost of a fast poll loop.
const yieldEvery = 7 * time.Millisecond

// waiters counts the open ports.
var waiters atomic.Int32

// waiter waits for bytes, a wake-up or a deadline. It does without Go's timers,
// which are up to a millisecond late: several characters on a fast bus.
//
// The cheapest way is ppoll on the caller's own thread, but that holds a Go
// processor. Where the ports could hold them all, it parks the goroutine instead.
type waiter struct {
	processors int32
	yielded    time.Time
	parking    *parking
	fds        [2]unix.PollFd

	wakeLock sync.Mutex // keeps Wake from a waker that is being closed
	waker    int        // an eventfd
}

func newWaiter() (*waiter, error) {
	waker, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	waiters.Add(1)
	return &waiter{processors: int32(runtime.GOMAXPROCS(0)), waker: waker}, nil
}

// await waits until fd, always the same one, has something to read. It is false
// at the deadline or when woken. Bytes come first, and leave a wake-up for the
// next wait.
func (w *waiter) await(fd int, deadline time.Time) (bool, error) {
	w.fds = [...]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}, {Fd: int32(w.waker), Events: unix.POLLIN}}
	if err := w.block(deadline); err != nil {
		return false, err
	}
	if w.fds[0].Revents != 0 {
		return true, nil
	}
	if w.fds[1].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(w.waker, count[:])
	}
	return false, nil
}

func (w *waiter) block(deadline time.Time) (err error) {
	if waiters.Load() >= w.processors {
		if w.parking == nil {
			if w.parking, err = newParking(w.fds[:]); err != nil {
				return err
			}
		}
		return w.parking.poll(deadline)
	}
	w.stopParking()
	if now := time.Now(); now.Sub(w.yielded) > yieldEvery {
		w.yielded = now
		runtime.Gosched()
	}
	return poll(w.fds[:], deadline)
}

func (w *waiter) stopParking() {
	if w.parking != nil {
		w.parking.close()
		w.parking = nil
	}
}

func (w *waiter) Wake() {
	w.wakeLock.Lock()
	defer w.wakeLock.Unlock()
	if w.waker != noDescriptor {
		count := [8]byte{1} // not zero, in either byte order
		_, _ = unix.Write(w.waker, count[:])
	}
}

func (w *waiter) close() {
	w.stopParking()
	waiters.Add(-1)
	w.wakeLock.Lock()
	defer w.wakeLock.Unlock()
	_ = unix.Close(w.waker)
	w.waker = noDescriptor
}

// poll returns when one of fds is ready, or at the deadline.
func poll(fds []unix.PollFd, deadline time.Time) error {
	for {
		timeout := timespec(time.Until(deadline))
		if _, err := unix.Ppoll(fds, &timeout, nil); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("ppoll", err)
		}
	}
}

// longestWait fits the 32-bit seconds of an ARM board.
const longestWait = 50 * 365 * 24 * time.Hour

func timespec(d time.Duration) unix.Timespec {
	return unix.NsecToTimespec(int64(min(max(d, 0), longestWait)))
}

// parking is poll through Go's poller, which watches one epoll set that holds
// the descriptors and a kernel timer.
type parking struct {
	fds   []unix.PollFd
	timer int
	set   *os.File
	conn  syscall.RawConn
	// isOver is the method over, bound once so that a wait allocates nothing.
	isOver   func(uintptr) bool
	deadline time.Time
	failure  error
}

func newParking(fds []unix.PollFd) (*parking, error) {
	timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_CLOEXEC|unix.TFD_NONBLOCK)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	set, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		_ = unix.Close(timer)
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	err = unix.SetNonblock(set, true)
	for _, watched := range append([]unix.PollFd{{Fd: int32(timer)}}, fds...) {
		if err == nil && watched.Fd != noDescriptor {
			err = unix.EpollCtl(set, unix.EPOLL_CTL_ADD, int(watched.Fd), &unix.EpollEvent{Events: unix.EPOLLIN})
		}
	}
	p := &parking{fds: fds, timer: timer, set: os.NewFile(uintptr(set), "epoll")}
	p.isOver = p.over
	if err == nil {
		p.conn, err = p.set.SyscallConn()
	}
	if err != nil {
		p.close()
		return nil, os.NewSyscallError("epoll_ctl", err)
	}
	return p, nil
}

func (p *parking) poll(deadline time.Time) error {
	// A time of zero would stop the timer.
	alarm := unix.ItimerSpec{Value: timespec(max(time.Until(deadline), 1))}
	if err := unix.TimerfdSettime(p.timer, 0, &alarm, nil); err != nil {
		return os.NewSyscallError("timerfd_settime", err)
	}
	p.deadline = deadline
	if err := p.conn.Read(p.isOver); err != nil {
		return err
	}
	return p.failure
}

func (p *parking) over(uintptr) bool {
	p.failure = poll(p.fds, time.Time{})
	for _, fd := range p.fds {
		if fd.Revents != 0 {
			return true
		}
	}
	return p.failure != nil || time.Until(p.deadline) <= 0
}

func (p *parking) close() {
	_ = p.set.Close()
	_ = unix.Close(p.timer)
}
