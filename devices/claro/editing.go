package claro

import (
	"bytes"
	"errors"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

const editKey = "edit"

// edit is a row that the operator was asked to edit. It is kept across
// restarts of the bridge, so that the outcome is never lost.
type edit struct {
	Row    int    `json:"row"`
	Before []byte `json:"before"`
	// underWay is whether the terminal has been seen editing, with no gap
	// since in which a restart could have abandoned the edit.
	underWay bool
}

func (d *driver) recallEdit() {
	if kept := new(edit); d.host.Kept(editKey, kept) && rowExists(kept.Row) {
		d.edit = kept
	}
}

func (d *driver) dropEdit() {
	d.edit = nil
	d.host.Keep(editKey, nil, devices.Soon)
}

func (d *driver) editRow(link devices.Link, row int, digitsOnly bool) error {
	if err := d.concludeEdit(link); err != nil {
		return err
	}
	before, err := d.fetch(link, row)
	if err == nil {
		err = link.Yield()
	}
	if err != nil {
		return err
	}
	instruction := editText
	if digitsOnly {
		instruction = editDigits
	}
	err = d.order(link, instruction, nil, row)
	if _, turnedDown := errors.AsType[*devices.Error](err); turnedDown {
		return err
	}
	// Without an answer, the edit may have begun all the same.
	d.edit = &edit{Row: row, Before: before}
	d.host.Keep(editKey, *d.edit, devices.Soon)
	if err == nil {
		d.beginEditing()
	}
	return err
}

// beginEditing notes that the terminal has taken over its keys and display.
func (d *driver) beginEditing() {
	d.editing = true
	d.host.Report("editing", true)
	d.reportKeys(noKeys)
	d.host.Report("cursor", nil)
	if d.edit == nil {
		d.forgetCells(0, cells)
		return
	}
	d.edit.underWay = true
	d.forgetCells(width, cells)
}

// watchEditing takes the place of the key poll until editing has ended.
func (d *driver) watchEditing(link devices.Link) error {
	if editing, err := d.isEditing(link); editing || err != nil {
		return err
	}
	// No yield until the row is read: a request could start the next edit.
	keys, err := d.readKeys(link)
	if err == nil {
		d.maskLoneKey(keys)
		err = d.concludeEdit(link)
	}
	if err != nil {
		return err
	}
	d.editing = false
	d.host.Report("editing", false)
	d.host.Repaint()
	return nil
}

// concludeEdit publishes the outcome of the edit that was asked for, if any.
// After a gap, only a changed row shows that the operator did finish.
func (d *driver) concludeEdit(link devices.Link) error {
	edit := d.edit
	if edit == nil {
		return nil
	}
	text, err := d.fetch(link, edit.Row)
	if err != nil {
		return err
	}
	if d.dropEdit(); edit.underWay || !bytes.Equal(text, edit.Before) {
		d.host.Emit("edit", map[string]any{"row": edit.Row, "text": trimmed(legible(text))})
	}
	return nil
}
