package simulator

import (
	"encoding/binary"
	"slices"
	"time"
)

const firmware = "01.04"

// serve carries out a telegram, and returns the answer's function and data.
func (r *recorder) serve(now time.Time, t telegram) (function byte, data []byte) {
	if t.start == sd1 {
		switch t.function {
		case functionSelfTest:
			return verdict(r.plant.faults&selfTestFaults == 0), nil
		case functionIdentify:
			return functionRead, identity()
		}
		return noAnswer, nil
	}
	if len(t.data) < 4 {
		return functionRejected, nil
	}
	area, offset, count := t.data[0], int(binary.BigEndian.Uint16(t.data[1:])), int(t.data[3])
	switch {
	case t.start == sd3 && t.function == functionRead && area == areaPrinter:
		return functionWrite, []byte{byte(len(r.printer.queue))}
	case t.start == sd3 && t.function == functionRead:
		if content := r.read(now, area); count > 0 && offset+count <= len(content) {
			return functionRead, slices.Concat(t.data[:4], content[offset:offset+count])
		}
	case t.start == sd2 && t.function == functionWrite && count > 0 && count == len(t.data)-4:
		return verdict(r.write(now, area, offset, t.data[4:])), nil
	}
	return functionRejected, nil
}

func verdict(accepted bool) byte {
	if accepted {
		return functionAccepted
	}
	return functionRejected
}

func identity() []byte {
	var lengths, texts []byte
	for _, text := range []string{"Gossen Metrawatt", "43011 L4000M", "CPU:A", firmware} {
		lengths, texts = append(lengths, byte(len(text))), append(texts, text...)
	}
	return append(lengths, texts...)
}

func (r *recorder) read(now time.Time, area byte) []byte {
	switch area {
	case areaStatus:
		return r.status(now)
	case areaClock:
		t := r.clock(now)
		return []byte{byte(t.Day()), byte(t.Month()), byte(t.Year() % 100), byte(t.Hour()), byte(t.Minute())}
	}
	return r.working[area]
}

// write is whether all the data was accepted.
func (r *recorder) write(now time.Time, area byte, offset int, data []byte) bool {
	if area == areaPrinter {
		return r.acceptLine(now, offset, data)
	}
	content := slices.Clone(r.read(now, area))
	if rules[area] == nil || offset+len(data) > len(content) {
		return false
	}
	copy(content[offset:], data)
	clean := area != areaTexts || blankUnprintable(content)
	if !allowed(area, content) {
		return false
	}
	if area == areaClock {
		return r.setClock(now, content)
	}
	speed := r.speed()
	r.working[area], r.saveAt = content, now.Add(saveDelay)
	r.memoryWrites++
	r.noteSpeed(speed)
	return clean
}

func (r *recorder) setClock(now time.Time, fields []byte) bool {
	day := int(fields[0])
	t := time.Date(2000+int(fields[2]), time.Month(fields[1]), day, int(fields[3]), int(fields[4]), 0, 0, time.UTC)
	if t.Day() != day {
		return false
	}
	r.clockAhead, r.printer.lastMinute = t.Sub(now), t
	r.memoryWrites++
	return true
}
