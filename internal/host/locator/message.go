package locator

import (
	"errors"
	"fmt"

	"github.com/yoidnet/overlay/internal/host/call"
	"github.com/yoidnet/overlay/internal/host/registry"
	"github.com/yoidnet/overlay/internal/wire"
)

// A request is the length of the group's name (one byte), the name and a
// Register frame. A reply is a status and, if that is statusOK, a Roster frame.
const (
	statusOK byte = iota
	statusDenied
	statusFull
	statusMalformed
	statusToken
)

// maxRequest leaves a server room to wrap a request for another of its cluster.
const maxRequest = 3 << 10

// ErrDenied is matched when a group of that name is live with another secret.
var ErrDenied = registry.ErrDenied

// ErrToken is matched when a server wants a token, or another.
var ErrToken = errors.New("the rendezvous server admits only those with its token")

// EncodeRequest is the inverse of DecodeRequest.
func EncodeRequest(name string, req *wire.Register) []byte {
	return wire.Append(append([]byte{byte(len(name))}, name...), req)
}

// DecodeRequest reads, for a server, what a Client sent.
func DecodeRequest(b []byte) (name string, req *wire.Register, err error) {
	if len(b) == 0 || len(b) <= int(b[0]) {
		return "", nil, fmt.Errorf("%w: request cut short", wire.ErrMalformed)
	}
	if len(b) > maxRequest {
		return "", nil, fmt.Errorf("%w: request of %d bytes, limit %d", wire.ErrMalformed, len(b), maxRequest)
	}
	name = string(b[1 : 1+int(b[0])])
	if err := checkName(name); err != nil {
		return "", nil, fmt.Errorf("%w: %w", wire.ErrMalformed, err)
	}
	req, err = decodeAs[*wire.Register](b[1+len(name):])
	return name, req, err
}

// EncodeReply writes, for a server, the outcome of a request.
func EncodeReply(roster *wire.Roster, err error) []byte {
	switch {
	case err == nil:
		return wire.Append([]byte{statusOK}, roster)
	case errors.Is(err, registry.ErrDenied):
		return []byte{statusDenied}
	case errors.Is(err, registry.ErrFull):
		return []byte{statusFull}
	case errors.Is(err, ErrToken):
		return []byte{statusToken}
	}
	return []byte{statusMalformed}
}

// DecodeReply is the inverse of EncodeReply.
func DecodeReply(b []byte) (*wire.Roster, error) {
	if len(b) == 0 {
		return nil, fmt.Errorf("%w: empty reply", wire.ErrMalformed)
	}
	switch b[0] {
	case statusOK:
		return decodeAs[*wire.Roster](b[1:])
	case statusDenied:
		return nil, fmt.Errorf("%w: check the secret and whether the group is signed, or choose another name", ErrDenied)
	case statusFull:
		return nil, fmt.Errorf("%w: try later, or use another server", registry.ErrFull)
	case statusToken:
		return nil, fmt.Errorf("%w: ask its operator for the token, or check the one given", ErrToken)
	}
	return nil, fmt.Errorf("the server refused the request with status %d: check that its version matches", b[0])
}

// IsRefusal reports whether a call's error is an answer that asking again would not change.
func IsRefusal(err error) bool {
	return errors.Is(err, ErrDenied) || errors.Is(err, ErrToken) || errors.Is(err, registry.ErrFull) || errors.Is(err, call.ErrWrongServer)
}

func decodeAs[F wire.Frame](b []byte) (F, error) {
	frame, err := wire.Decode(b)
	wanted, ok := frame.(F)
	if err == nil && !ok {
		err = fmt.Errorf("%w: %T in place of %T", wire.ErrMalformed, frame, wanted)
	}
	return wanted, err
}
