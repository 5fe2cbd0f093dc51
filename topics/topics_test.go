package topics_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/panel2mqtt/panel2mqtt/topics"
)

func ExamplePrefix() {
	gateway := topics.Prefix("acme/hall2")
	for _, topic := range []string{
		gateway.BridgeStatus(), gateway.BridgeInfo(), gateway.Status("press1"), gateway.Meta("press1"),
		gateway.State("press1", "line1"), gateway.Event("press1", "key"),
		gateway.BacklogState("press1", "line1"), gateway.BacklogEvent("press1", "key"),
		gateway.Set("press1", "line1"), gateway.Cmd("press1", "clear"), gateway.Result("press1"),
	} {
		fmt.Println(topic)
	}
	// Output:
	// acme/hall2/bridge/status
	// acme/hall2/bridge/info
	// acme/hall2/press1/status
	// acme/hall2/press1/meta
	// acme/hall2/press1/state/line1
	// acme/hall2/press1/event/key
	// acme/hall2/press1/backlog/state/line1
	// acme/hall2/press1/backlog/event/key
	// acme/hall2/press1/set/line1
	// acme/hall2/press1/cmd/clear
	// acme/hall2/press1/result
}

func ExampleEncode() {
	ts := topics.Timestamp(time.Date(2026, 3, 1, 8, 30, 0, 0, time.FixedZone("CET", 3600)))
	fmt.Printf("%s\n", topics.Encode(topics.State{Value: 21.5, Unit: "°C", TS: ts}))
	fmt.Printf("%s\n", topics.Encode(topics.State{TS: ts}))
	fmt.Printf("%s\n", topics.Encode(topics.Result{ID: "<1>", Request: "cmd/read_presence", OK: true, Value: 0, TS: ts}))
	// Output:
	// {"value":21.5,"unit":"°C","ts":"2026-03-01T07:30:00.000Z"}
	// {"value":null,"ts":"2026-03-01T07:30:00.000Z"}
	// {"id":"<1>","request":"cmd/read_presence","ok":true,"value":0,"ts":"2026-03-01T07:30:00.000Z"}
}

func TestParseRequest(t *testing.T) {
	for topic, want := range map[string]string{
		"a/b/press1/set/line1":   "press1 set line1 true",
		"a/b/press1/cmd/x/y":     "press1 cmd x/y true",
		"a/b/press1/set":         "press1 set  true",
		"a/b/press1/state/line1": "   false",
		"a/bc/press1/set/line1":  "   false",
		"press1/set/line1":       "   false",
	} {
		device, verb, name, ok := topics.Prefix("a/b").ParseRequest(topic)
		if got := fmt.Sprintf("%s %s %s %v", device, verb, name, ok); got != want {
			t.Errorf("%s: got %q, want %q", topic, got, want)
		}
	}
}
