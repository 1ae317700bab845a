package cli

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/yoidnet/overlay/internal/host/textfile"
)

const maxSecretFileSize = 64 << 10

// ReadSecret reads the file of --secret-file.
func ReadSecret(path string) (string, error) {
	text, err := textfile.Read(path, maxSecretFileSize)
	if err != nil {
		return "", fmt.Errorf("--secret-file: %w", err)
	}
	secret := strings.Trim(string(text), "\n")
	if secret == "" {
		return "", fmt.Errorf("--secret-file: %s is empty; put the secret in it, or drop the flag", path)
	}
	return secret, nil
}

// ServeAddress is where --serve listens for a URL's servers: on every interface,
// since the URL may name this host by an address that only a NAT in front of it
// has; but a loopback URL stays private.
func ServeAddress(servers []string) (string, error) {
	if len(servers) != 1 {
		return "", Usage(errors.New("the URL names several hosts; name only this one"))
	}
	host, port, err := net.SplitHostPort(servers[0])
	if ip, _ := netip.ParseAddr(host); !ip.IsLoopback() && host != "localhost" {
		host = ""
	}
	return net.JoinHostPort(host, port), err
}
