// Package locator reads group URLs and asks rendezvous servers about groups.
package locator

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/yoidnet/overlay/internal/wire"
)

// DefaultPort is a rendezvous server's UDP port, unless the URL names another.
const DefaultPort = 7400

const (
	scheme       = "yoid://"
	keyParameter = "key="
	maxServers   = 16
	maxHost      = 253
	maxURL       = 8 << 10
)

// ErrBadURL is matched by every error of Parse.
var ErrBadURL = errors.New("bad group URL")

// URL is a group's address.
type URL struct {
	Servers []string // each host:port
	Name    string
	// Keys, if any, are the only identities that a server may have.
	Keys [][32]byte
	// Token admits to the servers. It is no part of the URL's text.
	Token string
}

// String returns the form that Parse reads back unchanged.
func (u URL) String() string {
	var name strings.Builder
	for _, r := range u.Name {
		if strings.ContainsRune("%:?#", r) || unicode.IsSpace(r) || !unicode.IsPrint(r) {
			for _, b := range []byte(string(r)) {
				fmt.Fprintf(&name, "%%%02X", b)
			}
		} else {
			name.WriteRune(r)
		}
	}
	path := name.String()
	if rest, ok := strings.CutSuffix(path, "/"); ok {
		path = rest + "%2F"
	}
	return scheme + strings.Join(u.Servers, ",") + "/" + path + u.query()
}

func (u URL) query() string {
	if len(u.Keys) == 0 {
		return ""
	}
	keys := make([]string, len(u.Keys))
	for i, key := range u.Keys {
		keys[i] = hex.EncodeToString(key[:])
	}
	return "?" + keyParameter + strings.Join(keys, ",")
}

// Parse reads yoid://host[:port][,host[:port]…]/name[?key=KEY[,KEY…]], or
// yoid://host/name:port.
func Parse(text string) (URL, error) {
	u, err := parse(text)
	if err != nil {
		return URL{}, fmt.Errorf("%w %.100q: %w", ErrBadURL, withoutSecrets(text), err)
	}
	return u, nil
}

// withoutSecrets hides the places where people put a password in a URL.
func withoutSecrets(text string) string {
	if before, _, ok := strings.Cut(text, "?"); ok {
		text = before + "?…"
	}
	if at := strings.LastIndex(text, "@"); at >= 0 {
		text = "…" + text[at:]
	}
	return text
}

func parse(text string) (URL, error) {
	if len(text) > maxURL {
		return URL{}, fmt.Errorf("it is longer than %d bytes; write yoid://host/name", maxURL)
	}
	text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
	if len(text) < len(scheme) || !strings.EqualFold(text[:len(scheme)], scheme) {
		return URL{}, errors.New("it must begin with yoid://, as in yoid://host/name")
	}
	var keys [][32]byte
	if before, query, _ := strings.Cut(text, "?"); strings.HasPrefix(strings.ToLower(query), keyParameter) {
		var err error
		if keys, err = parseKeys(query[len(keyParameter):]); err != nil {
			return URL{}, err
		}
		text = before
	}
	hosts, path, _ := strings.Cut(text[len(scheme):], "/")
	if strings.Contains(hosts, "@") || strings.ContainsAny(text, "?#") {
		return URL{}, errors.New("it takes no user, fragment or query but ?key=; give the secret separately, and write ? and # in a name as %3F and %23")
	}
	path = strings.TrimRightFunc(path, func(r rune) bool { return r == '/' || unicode.IsSpace(r) })

	var port uint16 // that follows the name
	if colon := strings.LastIndex(path, ":"); colon >= 0 && isDigits(path[colon+1:]) {
		var err error
		if port, err = parsePort(path[colon+1:]); err != nil {
			return URL{}, fmt.Errorf("%w, or the name's colon as %%3A", err)
		}
		path = path[:colon]
	}
	name, err := url.PathUnescape(strings.TrimSpace(path))
	if err != nil {
		return URL{}, errors.New("the name has a stray %; write it as %25")
	}
	if err := checkName(name); err != nil {
		return URL{}, err
	}

	u := URL{Name: name, Keys: keys}
	for host := range strings.SplitSeq(hosts, ",") {
		server, err := parseServer(strings.TrimSpace(host), port)
		if err != nil {
			return URL{}, err
		}
		if !slices.Contains(u.Servers, server) {
			u.Servers = append(u.Servers, server)
		}
		if len(u.Servers) > maxServers {
			return URL{}, fmt.Errorf("it has too many servers; list at most %d", maxServers)
		}
	}
	return u, nil
}

func parseKeys(list string) (keys [][32]byte, err error) {
	for text := range strings.SplitSeq(strings.TrimRight(list, "/"), ",") {
		key, err := hex.DecodeString(strings.TrimSpace(text))
		if err != nil || len(key) != 32 {
			return nil, errors.New("a key is not 64 hexadecimal digits; copy the one that the server logs at its start")
		}
		if keys = append(keys, [32]byte(key)); len(keys) > maxServers {
			return nil, fmt.Errorf("it has too many keys; list at most %d", maxServers)
		}
	}
	return keys, nil
}

func checkName(name string) error {
	switch {
	case name == "":
		return errors.New("the group has no name; write yoid://host/name")
	case len(name) > wire.MaxName:
		return fmt.Errorf("the name has %d bytes; use at most %d", len(name), wire.MaxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("the name is not plain text; use UTF-8 without control characters")
	}
	return nil
}

func parseServer(text string, portAfterName uint16) (string, error) {
	host, port := text, portAfterName
	if ip, err := netip.ParseAddr(text); err == nil && ip.Is6() {
		return "", errors.New("an IPv6 address needs brackets, as in yoid://[::1]:7400/name")
	}
	if colon := strings.LastIndex(text, ":"); colon > strings.LastIndex(text, "]") {
		var err error
		if port, err = parsePort(strings.TrimSpace(text[colon+1:])); err != nil {
			return "", err
		}
		if portAfterName != 0 && portAfterName != port {
			return "", errors.New("it has a port after the host and another after the name; drop one, or write the name's colon as %3A")
		}
		host = strings.TrimSpace(text[:colon])
	}
	if port == 0 {
		port = DefaultPort
	}
	host, err := parseHost(host)
	return net.JoinHostPort(host, strconv.Itoa(int(port))), err
}

func parseHost(host string) (string, error) {
	if host == "" {
		return "", errors.New("a server's host is missing; write yoid://host/name")
	}
	if inner, ok := strings.CutPrefix(host, "["); ok {
		inner, closed := strings.CutSuffix(inner, "]")
		ip, err := netip.ParseAddr(inner)
		if !closed || err != nil || !ip.Is6() || strings.ContainsFunc(ip.Zone(), notInHost) {
			return "", errors.New("brackets must hold an IPv6 address, as in yoid://[::1]:7400/name")
		}
		return ip.Unmap().String(), nil
	}
	if len(host) > maxHost || strings.ContainsFunc(host, notInHost) {
		return "", errors.New("a host is neither a name nor an IP address; use ASCII letters, digits, dots and dashes, and commas between servers")
	}
	if _, err := netip.ParseAddr(host); err != nil && strings.Trim(host, "0123456789.") == "" {
		return "", errors.New("a host is not a valid IPv4 address; write four numbers up to 255, as in 192.0.2.1")
	}
	return strings.ToLower(host), nil
}

func notInHost(r rune) bool {
	return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune(".-_", r)
}

func isDigits(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

func parsePort(text string) (uint16, error) {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil || port == 0 {
		return 0, fmt.Errorf("%.20q is not a port; write a number from 1 to 65535", text)
	}
	return uint16(port), nil
}
