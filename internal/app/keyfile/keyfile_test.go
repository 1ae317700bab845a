package keyfile

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
)

var sampleKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))

func encoded(key any) string {
	der, _ := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: der}))
}

func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "key.pem")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestRivalsCreateOnePrivateKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "key.pem")
	var keys [8]ed25519.PrivateKey
	var loads sync.WaitGroup
	for i := range keys {
		loads.Go(func() { keys[i], _ = Load(path) })
	}
	loads.Wait()
	for _, key := range keys {
		if key == nil || !key.Equal(keys[0]) {
			t.Fatal("the keys differ")
		}
	}
	files, _ := os.ReadDir(filepath.Dir(path))
	if info, _ := os.Stat(path); len(files) != 1 || runtime.GOOS != "windows" && info.Mode().Perm() != 0o600 {
		t.Errorf("%d files, mode %v", len(files), info.Mode())
	}
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	clean := encoded(sampleKey)
	for _, text := range []string{
		"\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"my key\n\n    " + strings.ReplaceAll(clean, "\n", " \n\n    "),
		"-----BEGIN PUBLIC KEY-----\n-----END PUBLIC KEY-----\n" + strings.TrimSpace(clean),
	} {
		if key, err := Load(saved(t, text)); err != nil || !key.Equal(sampleKey) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestOtherFilesAreNamedAndLeftAlone(t *testing.T) {
	clean := encoded(sampleKey)
	other, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	for text, want := range map[string]string{
		"":             "no PEM key",
		"hunter2":      "no PEM key",
		clean + clean:  "2 keys",
		encoded(other): "not ed25519",
		strings.Replace(clean, "MC4C", "AAAA", 1):                    "damaged",
		strings.ReplaceAll(clean, blockType, "OPENSSH "+blockType):   "OPENSSH",
		strings.ReplaceAll(clean, blockType, "ENCRYPTED "+blockType): "decrypt it",
		strings.Repeat(clean, 1000):                                  "larger than",
	} {
		path := saved(t, text)
		_, err := Load(path)
		after, _ := os.ReadFile(path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) || strings.Contains(err.Error(), "hunter2") || string(after) != text {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func TestReadableFileDrawsAWarning(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no such modes")
	}
	path := saved(t, encoded(sampleKey))
	for mode, want := range map[os.FileMode]bool{0o600: false, 0o644: true} {
		var log bytes.Buffer
		if err := os.Chmod(path, mode); err != nil {
			t.Fatal(err)
		}
		if _, err := FromFlag(path, slog.New(slog.NewTextHandler(&log, nil))); err != nil || strings.Contains(log.String(), "chmod 600") != want {
			t.Errorf("mode %v: %v, %q", mode, err, log.String())
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(encoded(sampleKey)))
	f.Fuzz(func(t *testing.T, text []byte) {
		if key, err := parse(text); err == nil && len(key) != ed25519.PrivateKeySize {
			t.Fatalf("a key of %d bytes", len(key))
		}
	})
}
