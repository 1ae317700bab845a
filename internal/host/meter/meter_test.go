package meter

import "testing"

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`<script> "é" \n 日本`:  `<script> "é" \n 日本`,
		"\x1b[2J\n\xff\u202e": `\x1b[2J\n\xff\u202e`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("%q gives %q, want %q", text, got, want)
		}
	}
}
