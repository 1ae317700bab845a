package session

import (
	"log/slog"
	"strings"
)

// warnOfSecret points out what looks the same as another member's secret, and is not.
func warnOfSecret(log *slog.Logger, secret string) {
	if strings.TrimSpace(secret) != secret {
		log.Warn("the secret begins or ends with white space, which counts; remove it unless the other members have it too")
	}
	if strings.ContainsFunc(secret, isCombiningAccent) {
		log.Warn("the secret has an accent saved apart from its letter, which members of the first release do not match with a typed one; retype it if any of them are in the group and have it typed")
	}
}

func isCombiningAccent(r rune) bool { return r >= 0x300 && r <= 0x36f }
