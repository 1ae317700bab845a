package pipe

import "testing"

func TestRawFormatIsKept(t *testing.T) {
	for kind, want := range map[rawKind]string{rawStart: "\x01", rawData: "\x02", rawEnd: "\x03", rawAbort: "\x04"} {
		if got := string(appendRawHeader(nil, kind, 258)); got != "\x00yoidraw\x01"+want+"\x00\x00\x00\x00\x00\x00\x01\x02" {
			t.Errorf("the header of kind %q is %q", want, got)
		}
	}
}
