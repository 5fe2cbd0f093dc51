package port

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// kernel is the system calls that change a wire, so that tests can watch them.
type kernel interface {
	ioctl(fd int, request uint, argument unsafe.Pointer) error
	write(fd int, data []byte) (int, error)
}

type linux struct{}

func (linux) ioctl(fd int, request uint, argument unsafe.Pointer) error {
	for {
		_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), uintptr(request), uintptr(argument))
		if errno == 0 {
			return nil
		}
		// An interrupted I2C transfer may have reached its device.
		if errno != unix.EINTR || request == i2cReadWrite {
			return errno
		}
	}
}

func (linux) write(fd int, data []byte) (int, error) { return unix.Write(fd, data) }

// noDescriptor is what poll ignores, and what a closed descriptor becomes, so
// that no late call reaches a file that has reused its number.
const noDescriptor = -1

// descriptor reads and writes a non-blocking file. It waits in ppoll, on the
// caller's own thread: Go's timers are up to a millisecond late, which is
// several characters on a fast bus.
type descriptor struct {
	kernel kernel
	fd     int
	// gone is the error for the other end having left.
	gone error

	wakeLock sync.Mutex // keeps Wake from a waker that is being closed
	waker    int        // an eventfd
}

// newDescriptor takes over fd, and closes it if it fails.
func newDescriptor(k kernel, fd int, gone error) (*descriptor, error) {
	waker, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		_ = unix.Close(fd)
		return nil, os.NewSyscallError("eventfd", err)
	}
	return &descriptor{kernel: k, fd: fd, gone: gone, waker: waker}, nil
}

func (d *descriptor) Read(buffer []byte, deadline time.Time) (int, error) {
	if d.fd == noDescriptor {
		return 0, errClosed
	}
	if len(buffer) == 0 {
		return 0, nil
	}
	for {
		waits := time.Until(deadline) > 0
		if waits {
			if ready, err := d.await(d.fd, deadline); !ready {
				return 0, err
			}
		}
		n, err := unix.Read(d.fd, buffer)
		switch {
		case n > 0:
			return n, nil
		case !mustRetry(err):
			return 0, d.failure(err)
		case !waits:
			return 0, nil
		}
	}
}

// await waits until fd has something to read, and is false at the deadline or
// when woken. Bytes come first, and leave a wake-up for the next wait.
func (d *descriptor) await(fd int, deadline time.Time) (bool, error) {
	fds := [...]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}, {Fd: int32(d.waker), Events: unix.POLLIN}}
	if err := poll(fds[:], deadline); err != nil {
		return false, err
	}
	if fds[0].Revents != 0 {
		return true, nil
	}
	if fds[1].Revents != 0 {
		var count [8]byte
		_, _ = unix.Read(d.waker, count[:])
	}
	return false, nil
}

func (d *descriptor) Write(frame []byte) error {
	if d.fd == noDescriptor {
		return errClosed
	}
	var deadline time.Time
	for len(frame) > 0 {
		n, err := d.kernel.write(d.fd, frame)
		if n > 0 {
			frame = frame[n:]
			continue
		}
		if err != nil && !mustRetry(err) {
			return d.failure(err)
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(writeLimit)
		} else if time.Until(deadline) <= 0 {
			return errStalled
		}
		if err := poll([]unix.PollFd{{Fd: int32(d.fd), Events: unix.POLLOUT}}, deadline); err != nil {
			return err
		}
	}
	return nil
}

func (d *descriptor) Wake() {
	d.wakeLock.Lock()
	defer d.wakeLock.Unlock()
	if d.waker != noDescriptor {
		count := [8]byte{1} // not zero, in either byte order
		_, _ = unix.Write(d.waker, count[:])
	}
}

func (d *descriptor) Close() error {
	if d.fd == noDescriptor {
		return nil
	}
	d.wakeLock.Lock()
	_ = unix.Close(d.waker)
	d.waker = noDescriptor
	d.wakeLock.Unlock()

	fd := d.fd
	d.fd = noDescriptor
	return os.NewSyscallError("close", unix.Close(fd))
}

func (d *descriptor) ioctl(request uint, argument unsafe.Pointer) error {
	return d.kernel.ioctl(d.fd, request, argument)
}

// failure puts an error, or the end of the file if it is nil, into words.
func (d *descriptor) failure(err error) error {
	if err == nil {
		return d.gone
	}
	return fmt.Errorf("%w (%w)", d.gone, err)
}

func mustRetry(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

// poll returns when one of fds is ready, or at the deadline.
func poll(fds []unix.PollFd, deadline time.Time) error {
	for {
		left := time.Until(deadline)
		// An hour at a time fits the 32-bit seconds of an ARM board.
		timeout := unix.NsecToTimespec(int64(min(max(left, 0), time.Hour)))
		n, err := unix.Ppoll(fds, &timeout, nil)
		if err != nil && !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("ppoll", err)
		}
		if err == nil && (n > 0 || left <= time.Hour) {
			return nil
		}
	}
}
