// Package loopdetect finds loops in a tree whose members change parents without
// coordination, and elects one member of each loop to break it. It is the rootpath
// and switchstamp algorithm of Yoid (Radoslavov, "The Relationship between Topology
// and Protocol Performance", section 5.3.1).
//
// Each member has a [Detector], which only decides. Its caller moves the rootpaths:
// after Restart, Switch or Update it sends Path to every child, in order on each link.
// On a loop the paths come round, so each member there meets itself on one. The member
// with the largest switchstamp was among the last to switch, and it alone breaks the loop.
package loopdetect

import "slices"

// Hop is one member on a rootpath.
type Hop struct {
	// ID is unique in the tree, and breaks ties between stamps.
	ID uint64
	// Stamp is the switchstamp: above all that were on the rootpath of the member's
	// parent when it switched there. It never falls.
	Stamp uint64
}

// Detector is one member's rootpath and switchstamp.
type Detector struct {
	self   Hop
	path   []Hop // empty, or ends in self; replaced, never changed
	looped bool  // self is on path twice
}

// New returns the detector of a member that is in no tree yet.
func New(id uint64) *Detector { return &Detector{self: Hop{ID: id}} }

// Accepts reports whether a member may become a child. An ancestor may not, and
// nobody may while this member is on a loop.
func (d *Detector) Accepts(joiner uint64) bool { return !d.looped && index(d.path, joiner) < 0 }

// MaySwitch reports whether this member may take a parent with the given rootpath.
// That rules out all loops but those of members that switch at the same time.
func (d *Detector) MaySwitch(path []Hop) bool { return index(path, d.self.ID) < 0 }

// MustBreak reports whether a rootpath from the parent shows a loop that this member
// is to break, by leaving that parent. Otherwise the path goes to Update.
func (d *Detector) MustBreak(path []Hop) bool {
	at := index(path, d.self.ID)
	return at >= 0 && !slices.ContainsFunc(path[at+1:], d.outrankedBy)
}

func (d *Detector) outrankedBy(h Hop) bool {
	return h.Stamp > d.self.Stamp || h.Stamp == d.self.Stamp && h.ID > d.self.ID
}

// Switch takes the rootpath of a new parent, and raises the switchstamp above it.
func (d *Detector) Switch(path []Hop) {
	for _, h := range path {
		d.self.Stamp = max(d.self.Stamp, h.Stamp+1)
	}
	d.Update(path)
}

// Update takes a later rootpath of the same parent.
func (d *Detector) Update(path []Hop) {
	d.looped = index(path, d.self.ID) >= 0
	d.path = append(slices.Clip(path), d.self)
}

// Restart makes this member a root.
func (d *Detector) Restart() { d.Update(nil) }

// Path runs from the root to this member. It must not be changed.
func (d *Detector) Path() []Hop { return d.path }

// Looped reports whether the last rootpath showed a loop that another member has yet to break.
func (d *Detector) Looped() bool { return d.looped }

func index(path []Hop, id uint64) int {
	return slices.IndexFunc(path, func(h Hop) bool { return h.ID == id })
}
