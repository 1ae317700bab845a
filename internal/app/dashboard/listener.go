package dashboard

import (
	"net"
	"slices"
	"sync"
	"time"
)

const (
	maxConnections = 128
	// leastStay is the time that a connection has for its request, however many others wait.
	leastStay = 100 * time.Millisecond
)

// Limit bounds a listener's open connections. At the limit it closes the oldest
// for each new one, so that no client keeps a health check out by holding on.
func Limit(inner net.Listener) net.Listener { return &listener{Listener: inner} }

type listener struct {
	net.Listener

	mu   sync.Mutex
	open []*connection // the oldest first
}

type connection struct {
	net.Conn
	listener *listener
	accepted time.Time
}

// Accept is for one goroutine at a time.
func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	for oldest := l.inTheWay(); oldest != nil; oldest = l.inTheWay() {
		if rest := leastStay - time.Since(oldest.accepted); rest > 0 {
			time.Sleep(rest)
		} else {
			_ = oldest.Close()
		}
	}
	c := &connection{conn, l, time.Now()}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open = append(l.open, c)
	return c, nil
}

func (l *listener) inTheWay() *connection {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.open) < maxConnections {
		return nil
	}
	return l.open[0]
}

func (c *connection) Close() error {
	l := c.listener
	l.mu.Lock()
	l.open = slices.DeleteFunc(l.open, func(other *connection) bool { return other == c })
	l.mu.Unlock()
	return c.Conn.Close()
}
