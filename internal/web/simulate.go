package web

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/sim"
	"github.com/panel2mqtt/panel2mqtt/internal/words"
	"github.com/panel2mqtt/panel2mqtt/topics"
)

// verbSim acts on a simulated device as an operator or the plant would.
const verbSim = "sim"

var powerArgs = []devices.Field{{Name: "on", Value: devices.Value{Type: devices.Boolean}}}

func (s *Server) simulate(id, control string, payload []byte) topics.Result {
	result := topics.Result{Request: verbSim + "/" + control, TS: topics.Timestamp(time.Now())}
	model := s.options.Plant.Simulator(id)
	if model == nil {
		result.Code, result.Error = topics.CodeUnknown, "there is no simulated device "+words.Quote(id)
	} else if err := s.operate(id, model, control, payload); err != nil {
		result.Code, result.Error = topics.CodeInvalid, err.Error()
	}
	result.OK = result.Code == ""
	return result
}

func (s *Server) operate(id string, model *sim.Device, control string, payload []byte) error {
	var raw map[string]any
	if len(bytes.TrimSpace(payload)) > 0 && json.Unmarshal(payload, &raw) != nil {
		return errors.New("give the arguments as a JSON object")
	}
	if control == "power" {
		args, err := devices.ParseArgs(powerArgs, raw)
		if err == nil {
			s.power.set(id, model, args.Bool("on"))
		}
		return err
	}
	// An input without a level flips. The page cannot work the level out, as
	// the point that it sees may be inverted.
	if input, ok := raw["input"].(string); ok && control == "input" && raw["level"] == nil {
		raw["level"] = model.Inspect()[input] != true
	}
	return model.Operate(control, raw)
}

// powerSwitches remembers the models whose power the console has touched.
type powerSwitches struct {
	mu   sync.Mutex
	byID map[string]powerSwitch
}

type powerSwitch struct {
	model *sim.Device
	on    bool
}

func (p *powerSwitches) set(id string, model *sim.Device, on bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.byID == nil {
		p.byID = map[string]powerSwitch{}
	}
	model.Power(on)
	p.byID[id] = powerSwitch{model, on}
}

func (p *powerSwitches) get(id string, model *sim.Device) (on, touched bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.byID[id]; known.model == model {
		return known.on, true
	}
	return true, false
}

// simulatorSeen is what a browser has been told of a model.
type simulatorSeen struct {
	model   *sim.Device
	powered bool
	shows   map[string]any
}

// simulatorChanges looks at every model, and says what differs from before.
//
// After a power cut the page draws the model's own display, not the bridge's
// idea of it: only so can people watch the text being put back.
func (s *Server) simulatorChanges(before map[string]simulatorSeen) (now map[string]simulatorSeen, changes []simulatorJSON) {
	now = make(map[string]simulatorSeen, len(before))
	for _, device := range s.board.simulated() {
		seen := simulatorSeen{model: s.options.Plant.Simulator(device.ID)}
		if seen.model == nil {
			continue
		}
		var touched bool
		if seen.powered, touched = s.power.get(device.ID, seen.model); touched && seen.powered {
			seen.shows = display(device.Spec, seen.model)
		}
		now[device.ID] = seen

		change := simulatorJSON{Device: device.ID, Powered: seen.powered, Shows: seen.shows}
		switch old := before[device.ID]; {
		case old.model != seen.model:
			change.Controls = each(seen.model.Controls(), describeCommand)
		case old.powered == seen.powered && reflect.DeepEqual(old.shows, seen.shows):
			continue
		}
		changes = append(changes, change)
	}
	return now, changes
}

var displayRoles = []devices.Role{devices.Line, devices.Screen, devices.Backlight, devices.Buzzer}

func display(spec devices.Spec, model *sim.Device) map[string]any {
	shows := maps.Clone(model.Inspect())
	maps.DeleteFunc(shows, func(name string, _ any) bool {
		point, _ := spec.Point(name)
		return !slices.Contains(displayRoles, point.Role)
	})
	return shows
}
