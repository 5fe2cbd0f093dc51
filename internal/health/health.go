// Package health lets `panel2mqtt health` ask a running bridge whether it is
// stuck, over a socket that is found through the state folder, so that it
// works without HTTP.
package health

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/rs/zerolog"
)

const (
	healthy  = "healthy"
	patience = 3 * time.Second
)

// addresses are where a bridge may listen, the usual place first. The other is
// for a state folder that is read-only, or whose path is too long for a socket.
func addresses(stateDir string) []string {
	sum := sha256.Sum256([]byte(stateDir))
	name := fmt.Sprintf("panel2mqtt-%x.sock", sum[:8])
	spare := filepath.Join(os.TempDir(), name)
	if runtime.GOOS == "linux" {
		spare = "@" + name
	}
	return []string{filepath.Join(stateDir, "health.sock"), spare}
}

// Serve answers with check's verdict until stop is called. The caller holds
// the state folder, so a socket that is already there is a dead bridge's.
func Serve(stateDir string, check func() error, log zerolog.Logger) (stop func()) {
	var listener net.Listener
	var err error
	for _, address := range addresses(stateDir) {
		if address[0] != '@' {
			_ = os.Remove(address)
		}
		if listener, err = net.Listen("unix", address); err == nil {
			break
		}
	}
	if err != nil {
		log.Warn().Err(err).Msg("`panel2mqtt health` will not find this bridge")
		return func() {}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(100 * time.Millisecond)
				continue
			}
			verdict := healthy
			if err := check(); err != nil {
				verdict = err.Error()
			}
			_ = conn.SetDeadline(time.Now().Add(patience))
			_, _ = io.WriteString(conn, verdict)
			_ = conn.Close()
		}
	}()
	return func() {
		_ = listener.Close()
		<-done
	}
}

// Ask is nil if the bridge that holds the state folder is running and not stuck.
func Ask(stateDir string) error {
	var first error
	for _, address := range addresses(stateDir) {
		conn, err := net.DialTimeout("unix", address, patience)
		if err != nil {
			if first == nil {
				first = err
			}
			continue
		}
		_ = conn.SetDeadline(time.Now().Add(patience))
		verdict, err := io.ReadAll(io.LimitReader(conn, 4096))
		_ = conn.Close()
		switch {
		case err != nil || len(verdict) == 0:
			return fmt.Errorf("the bridge does not answer within %v", patience)
		case string(verdict) != healthy:
			return errors.New(string(verdict))
		}
		return nil
	}
	return fmt.Errorf("no bridge is running with state_dir %s: %w", stateDir, first)
}
