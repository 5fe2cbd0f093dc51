package a402

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/panel2mqtt/panel2mqtt/devices"
	"github.com/panel2mqtt/panel2mqtt/devices/internal/kit"
)

// lineChoices are in the order of their services, from 1.
var lineChoices = []string{"1", "2", "3", "4", "5", "6", "7", "8", "next", "previous"}

func (d *driver) Run(link devices.Link, command string, args devices.Args) (any, error) {
	switch command {
	case "raise":
		return nil, d.commandAlarm(link, typeAlarm, args.Int("alarm"))
	case "ack":
		return nil, d.commandAlarm(link, typeAcknowledge, args.Int("alarm"))
	case "ack_all":
		return nil, d.acknowledgeAll(link)
	case "variable":
		position, text := args.Int("position"), string(kit.Fold(args.Text("text"), nil))
		if text == "" {
			return nil, devices.Invalid("text is empty: write spaces to blank some cells, or use clear_variables")
		}
		return nil, d.writeVariable(link, position, text[:min(len(text), lineCells-position)])
	case "clear_variables":
		return nil, d.clearVariables(link)
	case "show_line":
		defer d.lookAgain()
		return nil, d.send(link, service(1+slices.Index(lineChoices, args.Text("line"))))
	case "peek_sequence":
		return nil, d.send(link, service(servicePeek))
	case "stop_printing":
		// This may cut a listing of the bridge's own.
		d.printer.damaged = true
		return nil, d.send(link, service(serviceStopPrinting))
	case "read_screen":
		return d.readScreen(link)
	case "read_variable":
		return d.readVariable(link)
	case "read_history":
		return d.readHistory(link, args.Int("count"))
	}
	return nil, devices.Invalid("there is no command %s", command)
}

func (d *driver) commandAlarm(link devices.Link, kind word, number int) error {
	if err := d.send(link, numbered(kind, number)); err != nil {
		return err
	}
	d.changes++
	d.alarms.commanded(number, kind == typeAlarm, d.changes)
	d.lookAgain()
	return nil
}

func (d *driver) acknowledgeAll(link devices.Link) error {
	if err := d.send(link, service(serviceAcknowledgeAll)); err != nil {
		return err
	}
	d.changes++
	d.alarms.allAcknowledged(d.changes)
	d.lookAgain()
	return nil
}

func (d *driver) readScreen(link devices.Link) (any, error) {
	got, err := d.askWhole(link, query{service: servicePrintDisplay, reader: true})
	switch {
	case err != nil:
		return nil, err
	case got.midLine():
		return nil, errCutOff
	}
	d.reportDisplay(&got.listing)
	return got.last().screen(), nil
}

func (d *driver) readVariable(link devices.Link) (any, error) {
	got, err := d.askVariable(link)
	if err != nil {
		return nil, err
	}
	variable := entry{lines: got.loose}
	if len(got.entries) > 0 {
		variable = got.entries[0]
	} else if len(got.loose) == 0 {
		// Silence means that there is none, if the device is there.
		if _, err := d.readScreen(link); err != nil {
			return nil, err
		}
	}
	return strings.TrimSpace(variable.screen()), nil
}

// historyItem has the form of an item of the point "alarms".
type historyItem struct {
	Alarm string `json:"alarm"`
	Text  string `json:"text"`
	// Since is null if the device's clock was not set.
	Since any `json:"since"`
}

func (d *driver) readHistory(link devices.Link, count int) (any, error) {
	// An entry's text is whole once the next heading has come.
	enough := func(l *listing) bool { return len(l.entries) > count }
	got, err := d.askWhole(link, query{service: servicePrintHistory, reader: true, enough: enough})
	if err != nil {
		return nil, err
	}
	entries, _ := got.alarms()
	items := make([]historyItem, min(count, len(entries)))
	for i, e := range entries[:len(items)] {
		items[i] = historyItem{Alarm: strconv.Itoa(e.number), Text: e.text()}
		if !e.at.IsZero() {
			items[i].Since = d.alarms.local(e.at).Format(time.RFC3339)
		}
	}
	return items, nil
}
