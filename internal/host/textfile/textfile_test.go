package textfile

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func saveAndRead(t *testing.T, content string) ([]byte, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "saved.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return Read(path, 64)
}

func TestEveryEncodingReadsAlike(t *testing.T) {
	const clean, windows = "añ🌳\nb\n", "añ🌳\r\nb\r\n"
	for name, content := range map[string]string{
		"clean":             clean,
		"BOM and CRLF":      "\uFEFF" + windows,
		"CR":                "añ🌳\rb\r",
		"UTF-16LE":          inUTF16(binary.LittleEndian, "\uFEFF"+windows),
		"UTF-16BE":          inUTF16(binary.BigEndian, "\uFEFF"+windows),
		"UTF-16LE unmarked": inUTF16(binary.LittleEndian, windows),
		"UTF-16BE unmarked": inUTF16(binary.BigEndian, clean),
	} {
		if got, err := saveAndRead(t, content); err != nil || string(got) != clean {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestRefusalsNameFileAndCause(t *testing.T) {
	for content, cause := range map[string]string{
		"a\ncaf\xe9\n":            "line 2",
		"ab\x00":                  "line 1",
		"\xff\xfea":               "UTF-16",
		"\xff\xfe\x00\xd8":        "UTF-16",
		"\xff\xfe\x00\xd8a\x00":   "UTF-16",
		strings.Repeat("a", 64+1): "64 bytes",
	} {
		_, err := saveAndRead(t, content)
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), "saved.txt") {
			t.Errorf("%q: got %v, want the file's name and %q", content, err, cause)
		}
	}
}

func FuzzNormalize(f *testing.F) {
	f.Add([]byte("\xef\xbb\xbfa\r\n"))
	f.Add([]byte(inUTF16(binary.BigEndian, "\uFEFF🌳\r")))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := normalize(data)
		if err == nil && (!utf8.Valid(text) || bytes.ContainsAny(text, "\r\x00")) {
			t.Fatalf("%q became %q", data, text)
		}
	})
}
