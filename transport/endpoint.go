// Package transport connects the members of groups by QUIC, over one UDP socket each.
// It knows nothing of trees.
//
// A peer is an ed25519 key, and a group is a [GroupKey]. An [Endpoint] opens a [Port]
// for each group that it is in. Through a port go [Link]s, whose ends have proven the
// group's key to each other over mutual TLS 1.3, and single sealed packets.
package transport

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
	"github.com/yoidnet/overlay/internal/wire/lanes"
)

// Config describes an endpoint. The zero value works.
type Config struct {
	// Listen is a UDP address. The default is any interface and any port.
	Listen string
	// Conn replaces Listen with the caller's socket, which the caller closes.
	Conn net.PacketConn
	// Key is the peer's identity. Nil makes a new one.
	Key ed25519.PrivateKey
	// DSCP marks all packets, if it is not zero.
	DSCP int
	// Logger is told why connections are refused, and of the socket's errors. Nil is silent.
	Logger *slog.Logger
	// MaxLanes is how many connections a link may use if chance loss holds it back, up
	// to 64. The default is 32, and 1 is plain Reno. The lesser of its ends' limits holds.
	MaxLanes int
}

// socketRef lets this module's calls to a rendezvous share an endpoint's socket.
type socketRef = quicsocket.Ref

// Endpoint is a peer's socket and identity. It is safe for concurrent use.
type Endpoint struct {
	socketRef
	socket   *quicsocket.Socket
	protocol quicsocket.Protocol

	maxLanes   int
	lanePlaces quota
	laneSets   sync.Map // of accepted links, by their tags

	mu       sync.Mutex
	ports    map[groupTag]*Port // each under all of its keys
	watching bool               // the host's addresses
}

// Listen opens a peer's endpoint.
func Listen(cfg Config) (*Endpoint, error) { return listen(cfg, linkProtocol) }

func listen(cfg Config, proto quicsocket.Protocol) (*Endpoint, error) {
	if cfg.MaxLanes < 0 || cfg.MaxLanes > lanes.Most {
		return nil, fmt.Errorf("MaxLanes is %d: use 1 to %d, or 0 for the default of %d", cfg.MaxLanes, lanes.Most, lanes.Default)
	}
	if cfg.MaxLanes != 1 {
		proto.QUIC = proto.QUIC.Clone()
		proto.QUIC.MaxIncomingUniStreams = laneStreams
	}
	socket, err := quicsocket.Listen(quicsocket.Config{Listen: cfg.Listen, Conn: cfg.Conn, Key: cfg.Key, DSCP: cfg.DSCP, Logger: cfg.Logger}, proto)
	if err != nil {
		return nil, err
	}
	e := &Endpoint{socketRef: socket.Ref(), socket: socket, protocol: proto, ports: make(map[groupTag]*Port)}
	e.maxLanes, e.lanePlaces.limit = cmp.Or(cfg.MaxLanes, lanes.Default), maxPeerLanes
	socket.Serve(e.acceptLink, e.receivePacket)
	return e, nil
}

// PublicKey returns the identity that other peers see.
func (e *Endpoint) PublicKey() [32]byte { return e.socket.PublicKey() }

// LocalAddr returns the address that the socket is bound to.
func (e *Endpoint) LocalAddr() netip.AddrPort { return e.socket.UDP.LocalAddr() }

// Addrs returns the addresses at which to be dialled by those who can reach toward:
// at most four, the best first. It knows nothing of NATs.
func (e *Endpoint) Addrs(toward netip.AddrPort) []netip.AddrPort { return e.socket.UDP.Addrs(toward) }

// Working returns a context that ends when the socket has failed for good, and whose
// cause says why. It does so before any link ends for that reason.
func (e *Endpoint) Working() context.Context { return e.socket.UDP.Working() }

// Close ends every link as Abrupt and waits for handlers to return.
func (e *Endpoint) Close() error { return e.socket.Close() }
