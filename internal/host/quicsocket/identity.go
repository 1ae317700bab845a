package quicsocket

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"time"

	"github.com/quic-go/quic-go"
)

// newIdentity wraps key, or a new one, in a certificate. Only the key in it
// means anything; the serial number is random, and tells one run from another.
func newIdentity(key ed25519.PrivateKey) (ed25519.PrivateKey, tls.Certificate, error) {
	if key == nil {
		seed := make([]byte, ed25519.SeedSize)
		_, _ = rand.Read(seed) // never fails
		key = ed25519.NewKeyFromSeed(seed)
	}
	if len(key) != ed25519.PrivateKeySize {
		return nil, tls.Certificate{}, fmt.Errorf("the identity key has %d bytes: give an ed25519 private key of %d, or none", len(key), ed25519.PrivateKeySize)
	}
	template := &x509.Certificate{NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, tls.Certificate{}, fmt.Errorf("the identity key is unusable: %w", err)
	}
	return key, tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, nil
}

// tlsConfig serves both ends. No authority vouches for a peer: TLS proves that
// it holds its own key, and the group key's proof follows.
func (s *Socket) tlsConfig(proto Protocol) *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		NextProtos:             []string{proto.ALPN},
		Certificates:           []tls.Certificate{s.cert},
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, //nolint:gosec // see above
		SessionTicketsDisabled: true,
		VerifyConnection:       verifyIdentity,
	}
}

func verifyIdentity(state tls.ConnectionState) error {
	if len(state.PeerCertificates) == 1 {
		if _, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return nil
		}
	}
	return errors.New("the other end's identity is not one ed25519 certificate")
}

// PeerKey returns the other end's identity, which verifyIdentity has checked.
func PeerKey(conn *quic.Conn) [32]byte {
	key, _ := conn.ConnectionState().TLS.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
	return [32]byte(key)
}

// Binding returns a value that only the two ends of conn know. A proof made
// over it is worthless on any other connection.
func Binding(conn *quic.Conn) ([]byte, error) {
	state := conn.ConnectionState().TLS
	return state.ExportKeyingMaterial("EXPORTER-yoid-group-proof", nil, 32)
}

// MAC is HMAC-SHA-256, with a label that keeps its uses apart.
func MAC(key []byte, label string, data []byte) [32]byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte("yoid " + label + "\x00"))
	h.Write(data)
	return [32]byte(h.Sum(nil))
}
