package session

import (
	"log/slog"
	"strings"
	"testing"
)

func TestSecretsThatOnlyLookRightAreWarnedOf(t *testing.T) {
	for secret, want := range map[string]string{"": "", "caf\u00e9 au lait": "", "tea ": "white space", "cafe\u0301": "accent"} {
		var out strings.Builder
		warnOfSecret(slog.New(slog.NewTextHandler(&out, nil)), secret)
		if got := out.String(); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%q: logged %q, want %q", secret, got, want)
		}
	}
}
