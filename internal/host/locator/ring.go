package locator

import (
	"slices"
	"sync"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/internal/wire/signing"
	"github.com/yoidnet/overlay/transport"
)

// Ring is the keys that all stand for one group. It has at least one.
type Ring []NamedKey

// NamedKey is a key, with the name that servers file it under.
type NamedKey struct {
	Name string
	Key  *transport.GroupKey
	// normal says that every ring of this name and secret has the key.
	normal bool
}

// normalForms are the two ways in which systems write accents.
var normalForms = []norm.Form{norm.NFC, norm.NFD}

// inForm leaves alone what is not text, such as a secret of random bytes.
func inForm(form norm.Form, s string) string {
	if !utf8.ValidString(s) {
		return s
	}
	return form.String(s)
}

// Spellings returns s, and then its normal forms where they differ.
func Spellings(s string) []string {
	list := []string{s}
	for _, form := range normalForms {
		if other := inForm(form, s); !slices.Contains(list, other) {
			list = append(list, other)
		}
	}
	return list
}

// NewRing derives a group's keys. The first is of the name and secret as typed,
// which is all that a member of the first release has. Each other pairing of
// their normal forms follows. The rings of several secrets can be concatenated.
//
// Nobody else could verify what is signed under text in neither form, so in a
// signed group such text has only its own key.
func NewRing(name, secret string, signed bool, source wire.ID) Ring {
	type spelling struct{ name, secret string }
	var normal []spelling
	for _, nameForm := range normalForms {
		for _, secretForm := range normalForms {
			// A form can be too long for a name, and then nobody has typed it.
			if s := (spelling{inForm(nameForm, name), inForm(secretForm, secret)}); checkName(s.name) == nil && !slices.Contains(normal, s) {
				normal = append(normal, s)
			}
		}
	}
	typed := spelling{name, secret}
	list := []spelling{typed}
	if slices.Contains(normal, typed) || !signed && source == (wire.ID{}) {
		list = append(list, slices.DeleteFunc(slices.Clone(normal), func(s spelling) bool { return s == typed })...)
	}
	ring := make(Ring, len(list))
	sideBySide(len(list), func(i int) { // each takes tens of milliseconds
		s := list[i]
		ring[i] = NamedKey{s.name, transport.DeriveKey(signing.KeyName(s.name, signed, source), s.secret), slices.Contains(normal, s)}
	})
	return ring
}

// MeetsAllForms reports whether the ring has a key in common with that of any
// other way to write its name and secret.
func (r Ring) MeetsAllForms() bool { return r.firstNormal() >= 0 }

func (r Ring) firstNormal() int {
	return slices.IndexFunc(r, func(k NamedKey) bool { return k.normal })
}

// Keys returns the keys without their names.
func (r Ring) Keys() []*transport.GroupKey {
	keys := make([]*transport.GroupKey, len(r))
	for i, k := range r {
		keys[i] = k.Key
	}
	return keys
}

// sideBySide runs f for each index below n, and waits for all.
func sideBySide(n int, f func(i int)) {
	var running sync.WaitGroup
	for i := 1; i < n; i++ {
		running.Go(func() { f(i) })
	}
	if n > 0 {
		f(0)
	}
	running.Wait()
}
