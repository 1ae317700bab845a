package quicsocket

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/yoidnet/overlay/internal/lab/memnet"
)

var testProtocol = Protocol{ALPN: "test", Admission: Admission{RetryAbove: 8, PerSource: 8, Total: 8}}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// pair returns two sockets on a network in memory.
func pair(t *testing.T) (a, b *Socket) {
	network := memnet.New(1)
	t.Cleanup(network.Close)
	network.SetPath(func(_, _ netip.AddrPort) memnet.Path { return memnet.Path{Delay: 10 * time.Millisecond} })
	open := func(addr string) *Socket {
		s := must(Listen(Config{Conn: must(network.Listen(netip.MustParseAddrPort(addr)))}, testProtocol))
		s.Serve(func(*quic.Conn) {}, nil)
		t.Cleanup(func() { s.Close() })
		return s
	}
	return open("192.0.2.1:1"), open("192.0.2.2:1")
}

func TestOnlyEd25519IdentitiesAreTaken(t *testing.T) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	der := must(x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), key.Public(), key))
	for _, certs := range [][]tls.Certificate{nil, {{Certificate: [][]byte{der}, PrivateKey: key}}} {
		synctest.Test(t, func(t *testing.T) {
			a, b := pair(t)
			config := a.tlsConfig(testProtocol)
			config.Certificates = certs
			conn := must(a.quic.Dial(t.Context(), net.UDPAddrFromAddrPort(b.UDP.LocalAddr()), config, nil)) // TLS 1.3 tells a client only afterwards
			<-conn.Context().Done()
			if err := context.Cause(conn.Context()); !strings.Contains(err.Error(), "CRYPTO_ERROR") {
				t.Error(err)
			}
		})
	}
}

func TestRefusalAfterTheHandshakeIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := pair(t)
		tries := 0
		got, err := Race(t.Context(), a, testProtocol, []netip.AddrPort{b.UDP.LocalAddr()}, func(context.Context, *quic.Conn, int) (int, error) {
			if tries++; tries < 3 {
				return 0, &quic.TransportError{Remote: true, ErrorCode: quic.ConnectionRefused}
			}
			return tries, nil
		})
		if got != 3 || err != nil {
			t.Errorf("got try %d and %v", got, err)
		}
	})
}
