package session

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/internal/store"
)

// A device's keys in the store are "device/<id>/<type>/<section>/<name>". The
// type is part of them so that an id given to another kind of device starts afresh.
const (
	sectionIndication = "indication"
	sectionOutput     = "output"
	sectionKept       = "kept"
	// sectionParting is written at a clean stop and deleted at the next start.
	sectionParting = "parting"

	// alarmsKey cannot clash with a driver's key, which is a plain word.
	alarmsKey = "(alarms)"
)

func (s *Session) key(section, name string) string {
	return strings.Join([]string{"device", s.device.ID, s.device.Type.Name, section, name}, "/")
}

// forgetOutputs is for a store that may have missed changes: an output's last
// stored level could be one that was switched off since.
func forgetOutputs(memory *store.Store) {
	for _, key := range memory.Keys("device/") {
		if levels := strings.Split(key, "/"); len(levels) > 3 && levels[3] == sectionOutput {
			memory.Put(key, nil, store.Soon)
		}
	}
}

func (s *Session) wantedKey(name string) string {
	if declared, _ := s.device.Spec.Point(name); declared.Kind == devices.Output {
		return s.key(sectionOutput, name)
	}
	return s.key(sectionIndication, name)
}

// recall loads what the last run left.
func (s *Session) recall() {
	s.wanted, s.parting = map[string]any{}, map[string]any{}
	for _, declared := range s.device.Spec.Points {
		var stored [1]any
		if !declared.Kind.Writable() || !s.store.Get(s.wantedKey(declared.Name), &stored) {
			continue
		}
		if value, err := declared.Parse(stored[0]); err == nil {
			s.wanted[declared.Name] = value
		}
	}
	var parting map[string]json.RawMessage
	s.store.Get(s.key(sectionParting, "all"), &parting)
	s.store.Put(s.key(sectionParting, "all"), nil, store.Soon)
	for name, value := range parting {
		s.parting[name] = value
	}
	s.Kept(alarmsKey, &s.alarms.active)
	s.alarms.active = slices.DeleteFunc(s.alarms.active, func(a activeAlarm) bool {
		p := s.points[a.Alarm.Alarm]
		return a.Input && (p == nil || !p.options.Alarm)
	})
}

// Close stores what is kept only over a clean stop.
func (s *Session) Close() {
	if delete(s.parting, alarmsKey); len(s.alarms.active) > 0 {
		s.parting[alarmsKey] = s.alarms.active
	}
	if len(s.parting) > 0 {
		s.store.Put(s.key(sectionParting, "all"), s.parting, store.Soon)
	}
}

// Wanted implements devices.Host. Nothing is wanted of a disabled point.
func (s *Session) Wanted(point string) (any, bool) {
	if s.device.Points[point].Disabled {
		return nil, false
	}
	value, ok := s.wanted[point]
	return value, ok
}

// Want implements devices.Host.
func (s *Session) Want(point string, value any) {
	s.wanted[point] = value
	// In a list, since null can be wanted too.
	s.store.Put(s.wantedKey(point), [1]any{value}, store.Soon)
}

// Unwant implements devices.Host.
func (s *Session) Unwant(point string) {
	delete(s.wanted, point)
	s.store.Put(s.wantedKey(point), nil, store.Soon)
}

// Keep implements devices.Host.
func (s *Session) Keep(key string, value any, when devices.Durability) {
	delete(s.parting, key)
	switch when {
	case devices.Soon:
		s.store.Put(s.key(sectionKept, key), value, store.Soon)
	case devices.Eventually:
		s.store.Put(s.key(sectionKept, key), value, store.Eventually)
	case devices.AtShutdown:
		if data, err := json.Marshal(value); err == nil && value != nil {
			s.parting[key] = json.RawMessage(data)
		}
	}
}

// Kept implements devices.Host.
func (s *Session) Kept(key string, into any) bool {
	if data, ok := s.parting[key].(json.RawMessage); ok {
		return json.Unmarshal(data, into) == nil
	}
	return s.store.Get(s.key(sectionKept, key), into)
}
