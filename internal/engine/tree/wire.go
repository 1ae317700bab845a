package tree

import (
	"github.com/yoidnet/overlay/hmtp"
	"github.com/yoidnet/overlay/internal/service"
	"github.com/yoidnet/overlay/internal/wire"
)

// This file translates between package hmtp's types and the wire's.

// What hmtp sends must be within what a peer decodes, and the reverse.
const (
	_ = uint(wire.MaxRootpath-hmtp.MaxPath) + uint(hmtp.MaxPath-wire.MaxRootpath)
	_ = uint(wire.MaxContacts - hmtp.MaxPeers)
)

func peer(c wire.Contact) hmtp.Peer {
	return hmtp.Peer{ID: hmtp.ID(c.Node), Addrs: c.Addrs, Reach: uint8(c.Reach)}
}

func contact(p hmtp.Peer) wire.Contact {
	return wire.Contact{Node: wire.Node(p.ID), Addrs: p.Addrs, Reach: wire.Reach(p.Reach)}
}

func hopIn(h wire.Hop) hmtp.Hop {
	return hmtp.Hop{Peer: peer(h.Contact), Stamp: h.Stamp, Delay: h.Delay, Class: int8(h.Class)}
}

func hopOut(h hmtp.Hop) wire.Hop {
	return wire.Hop{Contact: contact(h.Peer), Stamp: h.Stamp, Delay: h.Delay, Class: wire.Class(h.Class)}
}

func each[A, B any](list []A, convert func(A) B) []B {
	if len(list) == 0 {
		return nil
	}
	out := make([]B, len(list))
	for i, a := range list {
		out[i] = convert(a)
	}
	return out
}

func optional[A, B any](a *A, convert func(A) B) *B {
	if a == nil {
		return nil
	}
	return new(convert(*a))
}

var roles = [...]wire.Role{hmtp.Child: wire.Child, hmtp.Foster: wire.Foster, hmtp.Standby: wire.Standby, hmtp.Tentative: wire.Tentative}

// roleIn is zero, which hmtp refuses, for a role of a later release.
func roleIn(r wire.Role) hmtp.Role {
	for ours, theirs := range roles {
		if theirs == r {
			return hmtp.Role(ours)
		}
	}
	return 0
}

// message returns nil for a frame that is not the tree's.
func message(f wire.Frame) *hmtp.Message {
	switch f := f.(type) {
	case *wire.Attach:
		if f.Want == wire.Fetch || f.Want == wire.Inject {
			return nil
		}
		return &hmtp.Message{
			Kind: hmtp.MsgAttach, From: peer(f.From), To: hmtp.ID(f.To), Role: roleIn(f.Want),
			Displace: hmtp.ID(f.Displace), Peer: optional(f.Instead, peer), Needy: f.Needy,
		}
	case *wire.Accept:
		m := &hmtp.Message{Kind: hmtp.MsgAccept, Role: roleIn(f.Role)}
		if f.Path != nil {
			m.Path, m.Peers = each(f.Path.Hops, hopIn), each(f.Path.Heirs, peer)
		}
		return m
	case *wire.Refuse:
		return &hmtp.Message{Kind: hmtp.MsgRefuse, Peers: each(f.Try, peer)}
	case *wire.Rootpath:
		return &hmtp.Message{Kind: hmtp.MsgPath, Path: each(f.Hops, hopIn), Peers: each(f.Heirs, peer)}
	case *wire.Detach:
		return &hmtp.Message{Kind: hmtp.MsgDetach, AsRoot: f.AsRoot, Peer: optional(f.Root, peer)}
	case *wire.Leaving:
		return &hmtp.Message{Kind: hmtp.MsgLeaving, Peer: optional(f.Heir, peer)}
	case *wire.Redirect:
		return &hmtp.Message{Kind: hmtp.MsgRedirect, Peer: optional(f.To, peer)}
	case *wire.Handover:
		return &hmtp.Message{Kind: hmtp.MsgHandover}
	case *wire.Moved:
		return &hmtp.Message{Kind: hmtp.MsgMoved, From: peer(f.Self)}
	case *wire.Hint:
		return &hmtp.Message{Kind: hmtp.MsgHint, Peer: new(peer(f.Member))}
	}
	return nil
}

func frame(m *hmtp.Message) wire.Frame {
	third := optional(m.Peer, contact)
	switch m.Kind {
	case hmtp.MsgAttach:
		return &wire.Attach{
			From: contact(m.From), To: wire.Node(m.To), Want: roles[m.Role],
			Displace: wire.Node(m.Displace), Instead: third, Needy: m.Needy,
		}
	case hmtp.MsgAccept:
		return &wire.Accept{Role: roles[m.Role], Path: rootpath(m)}
	case hmtp.MsgRefuse:
		return &wire.Refuse{Try: each(m.Peers, contact)}
	case hmtp.MsgPath:
		return rootpath(m)
	case hmtp.MsgDetach:
		return &wire.Detach{AsRoot: m.AsRoot, Root: third}
	case hmtp.MsgLeaving:
		return &wire.Leaving{Heir: third}
	case hmtp.MsgRedirect:
		return &wire.Redirect{To: third}
	case hmtp.MsgHandover:
		return &wire.Handover{}
	case hmtp.MsgMoved:
		return &wire.Moved{Self: contact(m.From)}
	default:
		return &wire.Hint{Member: *third}
	}
}

func rootpath(m *hmtp.Message) *wire.Rootpath {
	if m.Path == nil {
		return nil
	}
	return &wire.Rootpath{Hops: each(m.Path, hopOut), Heirs: each(m.Peers, contact)}
}

func infoIn(a *service.Answer) *hmtp.Info {
	if a == nil {
		return nil
	}
	f := a.Info
	if f == nil {
		return &hmtp.Info{Peer: peer(a.Contact), RTT: a.RTT, Addr: a.Addr}
	}
	info := &hmtp.Info{
		Peer: peer(a.Contact), RTT: a.RTT, Addr: a.Addr,
		Root: optional(f.Root, peer), Children: each(f.Children, peer), Room: f.Room, Crowded: f.Crowded,
		BelowAsker: f.BelowAsker, BelowLost: f.BelowLost, Class: int8(f.Class),
	}
	if f.Place != nil && len(f.Place.Path) > 0 {
		info.Delay = f.Place.Path[len(f.Place.Path)-1].Delay
	}
	return info
}

// infoOut leaves out the delay, which travels in the Place.
func infoOut(info hmtp.Info, nonce uint64) *wire.Info {
	return &wire.Info{
		Nonce: nonce, Root: optional(info.Root, contact), Children: each(info.Children, contact),
		Room: info.Room, Crowded: info.Crowded, BelowAsker: info.BelowAsker, BelowLost: info.BelowLost, Class: wire.Class(info.Class),
	}
}

func roster(r wire.Roster) hmtp.Roster {
	return hmtp.Roster{First: r.Found, Roots: each(r.Roots, peer), Members: each(r.Members, peer)}
}
