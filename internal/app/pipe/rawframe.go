package pipe

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// Each message of a byte stream is rawMagic, the version, the kind, a number
// of 8 bytes, big-endian, and then any data. docs/commands.md has the table.
const (
	rawMagic      = "\x00yoidraw"
	rawVersion    = 1
	rawHeaderSize = len(rawMagic) + 2 + 8
)

type rawKind byte

const (
	rawStart rawKind = 1 + iota // number: the expected length, or -1
	rawData                     // number: the offset of the data
	rawEnd                      // number: the stream's length
	rawAbort                    // the sender gave up
)

type rawFrame struct {
	kind   rawKind
	number int64
	data   []byte
}

var errNotRaw = errors.New("not part of a byte stream")

func appendRawHeader(buffer []byte, kind rawKind, number int64) []byte {
	buffer = append(append(buffer, rawMagic...), rawVersion, byte(kind))
	return binary.BigEndian.AppendUint64(buffer, uint64(number))
}

func parseRawFrame(message []byte) (rawFrame, error) {
	rest, marked := bytes.CutPrefix(message, []byte(rawMagic))
	switch {
	case marked && len(rest) > 0 && rest[0] != rawVersion:
		return rawFrame{}, fmt.Errorf("the stream has format %d, and this yoidpeer reads format %d; use the sender's version",
			rest[0], rawVersion)
	case !marked || len(message) < rawHeaderSize:
		return rawFrame{}, errNotRaw
	}
	return rawFrame{rawKind(rest[1]), int64(binary.BigEndian.Uint64(rest[2:])), message[rawHeaderSize:]}, nil
}
