package locator

import (
	"errors"
	"reflect"
	"strings"
	"testing"
)

var someKey = strings.Repeat("ab", 32)

var goodURLs = map[string]string{
	"yoid://host/name":                          "yoid://host:7400/name",
	"\ufeff YOID://Host.Example:1/Name/ \r\n":   "yoid://host.example:1/Name",
	"yoid://host/name:9":                        "yoid://host:9/name",
	"yoid://a, b:2 ,A/x/y":                      "yoid://a:7400,b:2/x/y",
	"yoid://[2001:DB8::1],[::ffff:192.0.2.1]/n": "yoid://[2001:db8::1]:7400,192.0.2.1:7400/n",
	"yoid://h/two words%3A1%3F":                 "yoid://h:7400/two%20words%3A1%3F",
	"yoid://h/größe":                            "yoid://h:7400/größe",
	"yoid://h/n:9/?KEY=" + strings.ToUpper(someKey) + ", " + someKey + "/": "yoid://h:9/n?key=" + someKey + "," + someKey,
}

func TestParse(t *testing.T) {
	for text, want := range goodURLs {
		if u, err := Parse(text); err != nil || u.String() != want {
			t.Errorf("%q: got %v, %v; want %s", text, u, err, want)
		}
	}
}

func TestBadURLsNameTheirCureAndNoSecret(t *testing.T) {
	for text, want := range map[string]string{
		"":                            "must begin with yoid://",
		"http://host/name":            "must begin with yoid://",
		"yoid://host":                 "no name",
		"yoid:///name":                "host is missing",
		"yoid://a,,b/name":            "host is missing",
		"yoid://::1/name":             "needs brackets",
		"yoid://[host]/name":          "brackets must hold",
		"yoid://256.1.1.1/name":       "valid IPv4",
		"yoid://a;b/name":             "commas between servers",
		"yoid://host:0/name":          "1 to 65535",
		"yoid://host/name:70000":      "1 to 65535",
		"yoid://host:1/name:2":        "drop one",
		"yoid://host/100%":            "stray %",
		"yoid://host/a%00":            "control characters",
		"yoid://me:hunter2@host/name": "secret separately",
		"yoid://host/n?token=hunter2": "secret separately",
		"yoid://host/n?key=hunter2":   "64 hexadecimal digits",
		"yoid://host/n?key=":          "64 hexadecimal digits",
		"yoid://h/n?key=" + strings.Repeat(someKey+",", maxServers) + someKey: "too many keys",
		"yoid://a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q/n":                          "too many servers",
		"yoid://host/" + strings.Repeat("x", 256):                             "at most 255",
		"yoid://host/" + strings.Repeat("x", 1<<20):                           "longer than",
	} {
		_, err := Parse(text)
		if !errors.Is(err, ErrBadURL) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") || len(err.Error()) > 400 {
			t.Errorf("%.50q: got %.500v, want %q", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range goodURLs {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		u, err := Parse(text)
		if err != nil || len(u.String()) > maxURL {
			return
		}
		if again, err := Parse(u.String()); err != nil || !reflect.DeepEqual(again, u) {
			t.Fatalf("%q reads as %v, and that as %v, %v", text, u, again, err)
		}
	})
}
