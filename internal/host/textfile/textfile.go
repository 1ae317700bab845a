// Package textfile reads text files however an editor or a shell saved them.
package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the file's text as UTF-8 with LF line ends and no byte-order
// mark. It accepts UTF-8 and UTF-16, and refuses a legacy code page, which
// could only be guessed, and a file of more than limit bytes. Errors name the
// file and never quote its content, which may be a secret.
func Read(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d bytes; check that it is the right file", path, limit)
	}
	text, err := normalize(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w; save it as UTF-8 text", path, err)
	}
	return text, nil
}

func normalize(data []byte) ([]byte, error) {
	if order := utf16Order(data); order != nil {
		var err error
		if data, err = decodeUTF16(data, order); err != nil {
			return nil, err
		}
	}
	data = bytes.TrimLeft(data, "\uFEFF")
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	number := 0
	for line := range bytes.Lines(data) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, fmt.Errorf("line %d is neither UTF-8 nor UTF-16", number)
		}
	}
	return data, nil
}

// utf16Order returns nil unless data is UTF-16. Without a byte-order mark, the
// zero half of a first character in ASCII gives it away.
func utf16Order(data []byte) binary.ByteOrder {
	if len(data) < 2 {
		return nil
	}
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if first := order.Uint16(data); first == 0xFEFF || 0 < first && first < utf8.RuneSelf {
			return order
		}
	}
	return nil
}

func decodeUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	errBroken := errors.New("it starts like UTF-16 but is not")
	if len(data)%2 != 0 {
		return nil, errBroken
	}
	text := make([]byte, 0, len(data)/2)
	for ; len(data) > 0; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				return nil, errBroken
			}
			data = data[2:]
			if r = utf16.DecodeRune(r, rune(order.Uint16(data))); r == utf8.RuneError {
				return nil, errBroken
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, nil
}
