package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/yoidnet/overlay/internal/host/quicsocket"
)

// Reason tells the other end why a link was closed. At both ends the link's errors
// then match it, by [errors.Is].
type Reason uint8 //nolint:errname // mostly an argument of Close

// The reasons. Their numbers are sent.
//
//nolint:errname // as Reason
const (
	Graceful  Reason = 1 // the link has done its job
	Abrupt    Reason = 2 // its end gave up on it, or is going away
	Malformed Reason = 3 // the other end broke the protocol
)

func (r Reason) Error() string {
	switch r {
	case Graceful:
		return "the link has done its job"
	case Malformed:
		return "the link's protocol was broken"
	}
	return "the link was given up"
}

// plainError keeps quic-go's types from callers, who could come to depend on them.
func plainError(err error) error {
	if err == nil {
		return nil
	}
	if code := quicsocket.CodeOf(err); code >= quicsocket.Graceful && code <= quicsocket.Malformed {
		return fmt.Errorf("%w: %w", net.ErrClosed, Reason(code))
	}
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, context.Canceled), errors.Is(err, context.DeadlineExceeded):
		return err
	case errors.Is(err, net.ErrClosed):
		return fmt.Errorf("%w: %s", net.ErrClosed, quicsocket.Printable(err))
	}
	return errors.New(quicsocket.Printable(err))
}
