package yoid

// ExportKey returns a key that all members of the group share, for a protocol of
// the caller's that runs outside it. Each label gives a key that says nothing of
// the others, and guessing the secret from one is as slow as from the group's
// own traffic. Anyone can compute an open group's keys.
//
// The key is that of the name and secret as this member wrote them. If they have
// accents, which hosts may write in different ways, use [Group.ExportKeys].
func (g *Group) ExportKey(label string) [32]byte { return g.registrar.ring()[0].Key.Export(label) }

// ExportKeys returns ExportKey's key, and then those of the name and secret in
// the Unicode forms NFC and NFD, where they differ. Any two members have one of
// them in common: send under each, and accept any.
func (g *Group) ExportKeys(label string) (keys [][32]byte) {
	for _, k := range g.registrar.ring() {
		keys = append(keys, k.Key.Export(label))
	}
	return keys
}
