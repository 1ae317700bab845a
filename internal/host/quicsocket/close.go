package quicsocket

import (
	"errors"

	"github.com/quic-go/quic-go"
)

// Code tells the other end why a connection was closed.
type Code quic.ApplicationErrorCode

// The codes are part of the protocol.
const (
	Graceful  Code = iota + 1 // it has done its job
	Abrupt                    // this end gave up on it, or is going away
	Malformed                 // the other end broke the protocol
	Denied                    // the group's key was not proven
)

// CloseConn ends a connection at once.
func CloseConn(conn *quic.Conn, c Code) {
	_ = conn.CloseWithError(quic.ApplicationErrorCode(c), "") // always nil
}

// CodeOf returns the code with which either end caused err, or zero.
func CodeOf(err error) Code {
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok {
		return Code(closed.ErrorCode)
	}
	return 0
}
