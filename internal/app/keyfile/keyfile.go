// Package keyfile keeps an identity on disk: an ed25519 private key as PKCS #8 in
// PEM, which is what "openssl genpkey -algorithm ed25519" writes.
package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

const (
	blockType = "PRIVATE KEY"
	maxSize   = 64 << 10
	cure      = "name a file that does not exist yet to have a key made"
)

// Load returns the key in the file at path, which it creates, for its owner
// alone, if there is none. It never replaces a file. Errors do not quote the content.
func Load(path string) (ed25519.PrivateKey, error) {
	text, err := textfile.Read(path, maxSize)
	if errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, fmt.Errorf("cannot create %s: %w", path, err)
		}
		text, err = textfile.Read(path, maxSize)
	}
	if err != nil {
		return nil, err
	}
	key, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return key, nil
}

// FromFlag is Load for a command's --identity. No path yields no key. It warns of
// a file that all users can read, but takes it, since containers mount secrets so.
func FromFlag(path string, log *slog.Logger) (ed25519.PrivateKey, error) {
	if path == "" {
		return nil, nil
	}
	key, err := Load(path)
	if err != nil {
		return nil, fmt.Errorf("--identity: %w", err)
	}
	if info, err := os.Stat(path); err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o004 != 0 {
		log.Warn("other users can read the identity file: chmod 600 it", "file", path)
	}
	return key, nil
}

// create gives the file its name only when it is whole, so that neither a crash
// nor a second process that starts at the same moment finds half a key.
func create(path string) error {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(dir, ".identity-*") // mode 0600
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(pem.Encode(draft, &pem.Block{Type: blockType, Bytes: der}), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Link(draft.Name(), path); err == nil || errors.Is(err, fs.ErrExist) {
		return nil
	}
	return os.Rename(draft.Name(), path) // the file system has no hard links
}

func parse(text []byte) (ed25519.PrivateKey, error) {
	var tidy []byte // a key pasted from a document comes indented, or double-spaced
	for line := range bytes.Lines(text) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			tidy = append(append(tidy, line...), '\n')
		}
	}
	var keys []*pem.Block
	found := "no PEM key"
	for block, rest := pem.Decode(tidy); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case blockType:
			keys = append(keys, block)
		case "ENCRYPTED " + blockType:
			return nil, errors.New("is encrypted; decrypt it with openssl pkey")
		default:
			found = fmt.Sprintf("a PEM block of type %.40q, not %q", block.Type, blockType)
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("holds %s; %s", found, cure)
	}
	if len(keys) > 1 {
		return nil, fmt.Errorf("holds %d keys; keep one", len(keys))
	}
	parsed, err := x509.ParsePKCS8PrivateKey(keys[0].Bytes)
	if err != nil {
		return nil, errors.New("holds a damaged key; restore it, or " + cure)
	}
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, errors.New("holds a key that is not ed25519; " + cure)
	}
	return key, nil
}
