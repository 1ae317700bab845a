package rendezvous

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
	"go.uber.org/goleak"

	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/transport"
)

func onLoopback(t *testing.T, cluster ClusterConfig, findSiblings discovery) *Server {
	s := must(listen(Config{Listen: "127.0.0.1:0", Cluster: cluster}, findSiblings))
	t.Cleanup(func() { s.Close() })
	return s
}

func gossiping(t *testing.T, secret string, join ...string) *Server {
	return onLoopback(t, ClusterConfig{Listen: "127.0.0.1:0", Secret: secret, Join: join}, startGossip)
}

// await gives up before memberlist's default exchange of states, every 30 s, could help.
func await(t *testing.T, s *Server, want ...*Server) {
	t.Helper()
	for end := time.Now().Add(25 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		known := s.cluster.ring.all()
		if len(known) == len(want) && !slices.ContainsFunc(want, func(w *Server) bool { return !slices.Contains(known, w.cluster.self) }) {
			return
		}
		if time.Now().After(end) {
			t.Fatalf("the cluster is %+v, want %d servers with their current keys", known, len(want))
		}
	}
}

func TestGossipOnLoopback(t *testing.T) {
	t.Parallel()
	a := gossiping(t, "cluster")
	seed := a.Stats().Cluster[0]
	stranger, b := gossiping(t, "guess", seed), gossiping(t, "cluster", " "+seed, "")
	await(t, a, a, b)
	await(t, b, a, b)
	await(t, stranger, stranger)
	if b.cluster.self.addr.String() != b.Addr().String() {
		t.Errorf("%v tells the others %+v", b.Addr(), b.cluster.self)
	}
	b.Close()
	await(t, a, a)
}

// The others' probes find the newcomer under its old name, so they never miss it.
func TestServerWithoutSeedsIsFoundAfterACrash(t *testing.T) {
	t.Parallel()
	withoutFarewell := func(c *cluster, cfg ClusterConfig) (func(), error) {
		config := must(newGossip(c).configure(cfg))
		list := must(memberlist.Create(config))
		return func() { endList(list, config) }, nil
	}
	first := onLoopback(t, ClusterConfig{Listen: "127.0.0.1:0", Secret: "cluster"}, withoutFarewell)
	name := first.cluster.self.name
	second := gossiping(t, "cluster", name)
	await(t, second, first, second)
	time.Sleep(2 * time.Second) // or the news of the join, still being repeated, would tell it
	first.Close()
	first = onLoopback(t, ClusterConfig{Listen: name, Secret: "cluster"}, startGossip)
	await(t, first, first, second)
	await(t, second, first, second)
}

// It is not parallel, so that every goroutine of memberlist is this test's.
func TestCloseOutlastsAProbeOfASilentServer(t *testing.T) {
	before := goleak.IgnoreCurrent()
	var crash func() error
	silent := onLoopback(t, ClusterConfig{Listen: "127.0.0.1:0", Secret: "cluster"}, func(c *cluster, cfg ClusterConfig) (func(), error) {
		config := must(newGossip(c).configure(cfg))
		config.ProbeInterval = 0
		crash = must(memberlist.Create(config)).Shutdown
		return func() { _ = crash() }, nil
	})
	s := gossiping(t, "cluster", silent.cluster.self.name)
	await(t, s, s, silent)
	silent.Close()
	time.Sleep(3 * time.Second) // from the second probe on, one follows the other at once
	s.Close()
	goleak.VerifyNone(t, before)
}

func TestDamagedGossipIsIgnored(t *testing.T) {
	t.Parallel()
	a := gossiping(t, "cluster")
	name := a.cluster.self.name
	// A sound message, but for its version, which the encryption does not cover.
	gcm := must(cipher.NewGCM(must(aes.NewCipher(must(gossipKey("cluster"))))))
	nonce, text := make([]byte, gcm.NonceSize()), slices.Repeat([]byte{0xff}, 32)
	damaged := func(covered []byte) []byte {
		return slices.Concat(covered, []byte{0}, nonce, gcm.Seal(nil, nonce, text, covered))
	}

	packets := must(net.Dial("udp", name))
	defer packets.Close()
	must(packets.Write(damaged(nil)))
	const encrypted = 10
	stream := must(net.Dial("tcp", name))
	defer stream.Close()
	must(stream.Write(damaged(binary.BigEndian.AppendUint32([]byte{encrypted}, uint32(len(damaged(nil)))))))
	_ = stream.SetReadDeadline(time.Now().Add(time.Minute))
	if _, err := io.ReadAll(stream); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the stream stays open")
	}
	b := gossiping(t, "cluster", name)
	await(t, a, a, b)
}

func TestAClusterSecretMeansTheSameInEitherUnicodeForm(t *testing.T) {
	t.Parallel()
	composed := gossiping(t, "cl\u00e9")
	decomposed := gossiping(t, "cle\u0301", composed.cluster.self.name)
	for from, to := range map[*Server]*Server{composed: decomposed, decomposed: composed} {
		await(t, from, composed, decomposed)
		reply, _ := from.cluster.call(to.cluster.self, envelope{})
		if _, err := locator.DecodeReply(reply); err != nil {
			t.Errorf("a call between them: %v", err)
		}
	}
	// The first release has only the key of the secret as typed.
	if !bytes.Equal(must(gossipKeyring("cle\u0301")).GetPrimaryKey(), must(gossipKey("cle\u0301"))) ||
		decomposed.cluster.keys[0].Public() != transport.DeriveKey("\x00cluster", "cle\u0301").Public() {
		t.Error("the server does not speak under its secret as typed")
	}
}
