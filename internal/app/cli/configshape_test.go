package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

func numbered(form string, n int) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, form, i)
	}
	return text.String()
}

func TestHeavySettingsAreRefused(t *testing.T) {
	const deep, wide, long = "limit of 8 levels", "limit of 10000 keys", "limit of 100000 values"
	nest := strings.Repeat("[", 9) + strings.Repeat("]", 9)
	list := "[" + strings.Repeat("1,", textfile.MaxValues) + "1]"
	tenfold := func(name, of string) string {
		return fmt.Sprintf("%s: &%[1]s [%s]\n", name, strings.Repeat(of+",", 10))
	}
	for _, test := range []struct{ format, text, want string }{
		{"yaml", "bridge: " + nest, deep},
		{"toml", "bridge = " + nest, deep},
		{"json", `{"bridge": ` + nest + "}", deep},
		{"yaml", "bridge: " + strings.Repeat("[", 1e6), "depth"},
		{"toml", "bridge = " + strings.Repeat("[", 1e6), "not valid TOML"},
		{"json", `{"bridge": ` + strings.Repeat("[", 1e6), deep},
		{"toml", strings.Repeat("a.", 1e5) + "a = 1", deep},
		{"toml", "[a.a.a.a.a]\na.a.a.a = 1", deep},
		{"toml", "a = " + strings.Repeat("{a = ", 9) + "1" + strings.Repeat("}", 9), deep},
		{"json", `{"` + strings.Repeat("k", 1e5) + `": null}`, "longer than 64 bytes"},
		{"yaml", "bridge: &a [*a]", deep},
		{"yaml", numbered("k%d: 1\n", textfile.MaxKeys+1), wide},
		{"yaml", numbered("---\nk%d: 1\n", textfile.MaxKeys+1), wide},
		{"toml", numbered("k%d = 1\n", textfile.MaxKeys+1), wide},
		{"toml", numbered("[k%d]\n", textfile.MaxKeys+1), wide},
		{"json", "{" + numbered(`"k%d": [1],`, textfile.MaxKeys) + `"k": 1}`, wide},
		{"yaml", "bridge: " + list, long},
		{"toml", "bridge = " + list, long},
		{"json", `{"bridge": ` + list + "}", long},
		{"yaml", tenfold("a", "1") + tenfold("b", "*a") + tenfold("c", "*b") + tenfold("d", "*c") + tenfold("e", "*d"), long},
	} {
		_, errs, status := runShow(t, "show", "--config", save(t, "c."+test.format, test.text))
		if status != statusUsage || !strings.Contains(errs, test.want) {
			t.Errorf("%s %.30q: status %d, %.200q; want %q", test.format, test.text, status, errs, test.want)
		}
	}
}

func TestTheMostGroupsWithEverySettingFit(t *testing.T) {
	const keys = 35
	for format, text := range map[string]string{
		"yaml": "groups:\n" + strings.Repeat("- url: u\n"+numbered("  k%d: [a, '[[[[[[[[[']\n", keys), maxGroups),
		"toml": strings.Repeat("[[groups]]\n"+numbered("k%d = ['a', '[[[[[[[[[']\n", keys), maxGroups),
		"json": `{"groups": [` + strings.Repeat("{"+numbered(`"k%d": ["a", "[[[[[[[[["],`, keys)+`"url": "u"},`, maxGroups) + "{}]}",
	} {
		if err := decoders[format]([]byte(text), table{}); err != nil {
			t.Errorf("%s: %v", format, err)
		}
	}
}
