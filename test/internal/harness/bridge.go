package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// Bridge is "panel2mqtt run" in a folder of its own. Its Process, and so its
// log, is that of the latest start.
type Bridge struct {
	*Process
	// Dir holds File, which is config.yaml, and by default the folder "state".
	Dir, File string
	// Env and Args are added at the next start.
	Env, Args []string

	t testing.TB
}

// StartBridge is [NewBridge] and Start. It does not wait for anything.
func StartBridge(t testing.TB, yaml string, args ...string) *Bridge {
	t.Helper()
	b := NewBridge(t, yaml)
	b.Args = args
	b.Start()
	return b
}

// NewBridge writes the configuration into a temporary folder.
func NewBridge(t testing.TB, yaml string) *Bridge {
	t.Helper()
	b := &Bridge{t: t, Dir: TempDir(t)}
	b.File = filepath.Join(b.Dir, "config.yaml")
	b.Configure(yaml)
	return b
}

// TempDir is like t.TempDir, with a path short enough to hold a Unix socket.
func TempDir(t testing.TB) string {
	t.Helper()
	folder, err := os.MkdirTemp("", "p2m")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	return folder
}

// Configure replaces the configuration file.
func (b *Bridge) Configure(yaml string) {
	b.t.Helper()
	WriteFile(b.t, b.Dir, filepath.Base(b.File), yaml)
}

// Start starts the bridge, also after Stop or Kill.
func (b *Bridge) Start() {
	b.t.Helper()
	cmd := Command(b.t, append([]string{"run", "-c", b.File}, b.Args...)...)
	cmd.Dir = b.Dir
	cmd.Env = append(cmd.Env, b.Env...)
	b.Process = Start(b.t, cmd)
}

// Restart is Stop and Start.
func (b *Bridge) Restart() {
	b.t.Helper()
	b.Stop()
	b.Start()
}

// Reload replaces the configuration file and sends SIGHUP.
func (b *Bridge) Reload(yaml string) {
	b.t.Helper()
	b.Configure(yaml)
	b.Signal(syscall.SIGHUP)
}

// Command is the binary with any arguments, in an empty folder and with none
// of the developer's own settings. Pass it to [Start] or [Run].
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), args...)
	cmd.Dir = TempDir(t)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "PANEL2MQTT_") || strings.HasPrefix(variable, "NOTIFY_SOCKET=")
	})
	// The race detector would add a second to every exit.
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0", "TMPDIR="+TempDir(t))
	return cmd
}
