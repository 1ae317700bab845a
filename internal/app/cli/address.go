package cli

import (
	"errors"
	"net"
	"strconv"
	"strings"
)

// ListenAddress is a flag's value that names a local socket: host:port, or a
// port alone for every interface.
type ListenAddress string

func (a *ListenAddress) String() string { return string(*a) }

// Type implements pflag.Value.
func (a *ListenAddress) Type() string { return "address" }

// Set implements pflag.Value.
func (a *ListenAddress) Set(text string) error {
	if !strings.Contains(text, ":") {
		text = ":" + text
	}
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return errors.New("give a port up to 65535, alone or after a host, as in 7400, 192.0.2.1:7400 or [::1]:7400")
	}
	*a = ListenAddress(text)
	return nil
}

// LocalAddress is a ListenAddress for which a port alone means loopback.
type LocalAddress string

func (a *LocalAddress) String() string { return string(*a) }

// Type implements pflag.Value.
func (a *LocalAddress) Type() string { return "address" }

// Set implements pflag.Value. Every interface has to be asked for, as 0.0.0.0 or [::].
func (a *LocalAddress) Set(text string) error {
	var address ListenAddress
	if text != "" { // overrules a variable or a file
		if err := address.Set(text); err != nil {
			return err
		}
	}
	if strings.HasPrefix(string(address), ":") {
		address = "127.0.0.1" + address
	}
	*a = LocalAddress(address)
	return nil
}
