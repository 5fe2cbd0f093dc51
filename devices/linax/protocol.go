package linax

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/panel2mqtt/panel2mqtt/devices"
)

// The delimiters of DIN 19245.
const (
	sd1          = 0x10 // no data
	sd2          = 0x68 // data of any length
	sd3          = 0xA2 // eight bytes of data
	endDelimiter = 0x16
)

const (
	functionSelfTest = 0x01
	functionAccepted = 0x10
	functionRejected = 0x11
	functionRead     = 0x15
	functionWrite    = 0x16
	functionIdentify = 0x4E
)

const (
	areaSystem      = 0x10
	areaChannels    = 0x11 // the first of four
	areaTexts       = 0x17
	areaIntervals   = 0x18
	areaSyncTimes   = 0x19
	areaInputs      = 0x1B
	areaClock       = 0x1C
	areaCalibration = 0x1D
	areaStatus      = 0x1E
	areaPrinter     = 0xF1
)

const (
	broadcastAddress = 132
	highestAddress   = 126

	// addressing is DA, SA and FC, and spanLength is aa, oo oo and cc.
	addressing = 3
	spanLength = 4
	sd3Data    = 8
	longestLE  = 249
)

type telegram struct {
	start              byte
	to, from, function byte
	data               []byte
}

func (t telegram) encode() []byte {
	checked := append([]byte{t.to, t.from, t.function}, t.data...)
	head := []byte{t.start}
	if t.start == sd2 {
		head = []byte{sd2, byte(len(checked)), byte(len(checked)), sd2}
	}
	return slices.Concat(head, checked, []byte{checksum(checked), endDelimiter})
}

func checksum(checked []byte) (sum byte) {
	for _, b := range checked {
		sum += b
	}
	return sum
}

// decode reads the telegram that data starts with. Size is zero if none does.
// The addresses of a damaged or unfinished one are filled in.
func decode(data []byte) (t telegram, size int, verdict devices.Verdict) {
	head, length := 1, addressing
	switch {
	case len(data) == 0:
		return t, 0, devices.Incomplete
	case data[0] == sd1:
	case data[0] == sd3:
		length += sd3Data
	case data[0] == sd2 && len(data) >= 4 && data[3] == sd2 && data[1] == data[2] && data[1] >= addressing && data[1] <= longestLE:
		head, length = 4, int(data[1])
	default:
		return t, 0, devices.Incomplete
	}
	if len(data) < head+addressing {
		return t, 0, devices.Incomplete
	}
	t, size = telegram{start: data[0], to: data[head], from: data[head+1], function: data[head+2]}, head+length+2
	switch {
	case len(data) < size:
		return t, size, devices.Incomplete
	case data[size-1] != endDelimiter || data[size-2] != checksum(data[head:size-2]):
		return t, size, devices.Corrupt
	}
	t.data = data[head+addressing : size-2]
	return t, size, devices.Complete
}

// findReply picks the answer to a request out of all that was received. Any
// other telegram is skipped: an echo, a neighbour's, or one that is too late.
func findReply(request telegram, received []byte) (telegram, devices.Verdict) {
	overall := devices.Incomplete
	// The data of a long reply may look like an acknowledgement, or like a damaged reply.
	insideUntil := 0
	for at := 0; at < len(received); at++ {
		t, size, verdict := decode(received[at:])
		switch {
		case size == 0 || at < insideUntil && (t.start == sd1 || verdict != devices.Complete):
		case verdict == devices.Complete:
			if request.isAddressedBy(t) && request.isAnsweredBy(t) {
				return t, verdict
			}
			at += size - 1
		case request.isAddressedBy(t):
			insideUntil, overall = at+size, verdict
		}
	}
	return telegram{}, overall
}

// isAddressedBy allows for a recorder that answers a change of address from the new one.
func (t telegram) isAddressedBy(reply telegram) bool {
	moves := t.function == functionWrite && bytes.HasPrefix(t.data, addressSpan.encode()) && len(t.data) > spanLength
	return reply.to == t.from && (reply.from == t.to || moves && reply.from == t.data[spanLength])
}

func (t telegram) isAnsweredBy(reply telegram) bool {
	switch {
	case t.function == functionIdentify:
		_, ok := decodeIdentity(reply.data)
		return ok
	case reply.start == sd1:
		return reply.function == functionRejected || reply.function == functionAccepted && t.function != functionRead
	case t.function == functionRead && (reply.function == functionRead || reply.function == functionWrite):
		return t.contentOf(reply) != nil
	}
	return false
}

// span is some bytes of an area.
type span struct {
	area         byte
	offset, size int
}

var (
	passwordSpan = span{areaSystem, 0x00, 2}
	addressSpan  = span{areaSystem, 0x0F, 1}
	// queueSpan has the count that the manual prescribes; one byte comes back.
	queueSpan = span{areaPrinter, 0, 0x19}
)

func (s span) encode() []byte {
	return []byte{s.area, byte(s.offset >> 8), byte(s.offset), byte(s.size)}
}

func decodeSpan(data []byte) (span, bool) {
	if len(data) < spanLength {
		return span{}, false
	}
	return span{data[0], int(binary.BigEndian.Uint16(data[1:])), int(data[3])}, true
}

func (s span) contains(part span) bool {
	return part.area == s.area && part.offset >= s.offset && part.offset+part.size <= s.offset+s.size
}

// contentOf returns the bytes that a read asked for, whether or not the reply
// repeats their span first, or nil if the reply is to some other read.
func (t telegram) contentOf(reply telegram) []byte {
	asked, _ := decodeSpan(t.data)
	data := reply.data
	named, _ := decodeSpan(data)
	hasSpan := named.size > 0 && named.size == len(data)-spanLength && named.offset < 0x100 &&
		(named.area >= areaSystem && named.area <= areaStatus || named.area == areaPrinter)
	// The manual draws the queue's reply with one byte, and gives it an LE of 17H.
	const paddedQueue = 0x17 - addressing
	switch {
	case asked == queueSpan && named.area == areaPrinter && len(data) > spanLength:
		return data[spanLength:][:1]
	case hasSpan && named == asked:
		return data[spanLength:]
	case hasSpan:
		return nil
	case asked == queueSpan && (len(data) == 1 || len(data) == paddedQueue):
		return data[:1]
	case len(data) == asked.size:
		return data
	}
	return nil
}

// identity is maker, model, CPU board and firmware.
type identity [4]string

// decodeIdentity goes by the lengths received, as the manual's do not fit its own texts.
func decodeIdentity(data []byte) (id identity, ok bool) {
	if len(data) <= len(id) || data[0] == 0 {
		return id, false
	}
	texts := data[len(id):]
	if texts[0] < ' ' {
		return id, false
	}
	for i, length := range data[:len(id)] {
		if int(length) > len(texts) {
			return id, false
		}
		id[i], texts = decodeText(texts[:length]), texts[length:]
	}
	return id, id[len(id)-1] != ""
}

// conceal blanks the password, and the checksum that would help to guess it.
func conceal(data []byte) []byte {
	write := append([]byte{functionWrite}, passwordSpan.encode()...)
	at := bytes.Index(data, write)
	if at < 0 {
		return data
	}
	data = bytes.Clone(data)
	secret := data[at+len(write):]
	clear(secret[:min(len(secret), passwordSpan.size+1)])
	return data
}
