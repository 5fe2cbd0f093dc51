package e2e

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/panel2mqtt/panel2mqtt/test/internal/harness"
)

func TestTheBridgeOutlastsTheReaderOfItsLog(t *testing.T) {
	t.Parallel()
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	capacity, err := unix.FcntlInt(writer.Fd(), unix.F_GETPIPE_SZ, 0)
	if err == nil {
		_, err = writer.Write(make([]byte, capacity))
	}
	if err != nil {
		t.Fatal(err)
	}

	address, line := harness.FreeAddress(t), harness.NewLine(t, "{id: press1, type: claro-te, poll: 20ms}")
	cmd := harness.Command(t, "run", "--trace", "-c", harness.NewBridge(t, harness.EmbeddedConfig(address, line)).File)
	cmd.Stderr = writer
	bridge := harness.Start(t, cmd)
	probe := harness.NewProbe(t, address)
	probe.AwaitPayload("panel2mqtt/press1/status", "online")
	probe.MustRequest("panel2mqtt/press1/set/line1", "Pipe full")
	line.AwaitValue("press1", "line1", "Pipe full")

	_ = reader.Close()
	probe.MustRequest("panel2mqtt/press1/set/line1", "Pipe broken")
	line.AwaitValue("press1", "line1", "Pipe broken")
	bridge.Stop()
}
