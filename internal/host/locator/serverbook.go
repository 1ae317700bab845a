package locator

import (
	"slices"
	"sync"
	"time"
)

const (
	// clusterTrust is how long a root refreshes a cluster through one server only.
	// It bounds a split if the servers have stopped sharing their groups.
	clusterTrust = time.Minute
	// maxKnown bounds what is remembered of names whose addresses keep changing.
	maxKnown = maxServers * maxServers
)

// serverBook is what one member has learnt about its servers. It is safe for
// concurrent use.
type serverBook struct {
	mu        sync.Mutex
	answering []string // those that replied to their last request
	cluster   []string // those that share one table; none, or at least two
	trustedAt time.Time
}

func (b *serverBook) noteReply(server string, replied bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.answering = slices.DeleteFunc(b.answering, func(s string) bool { return s == server })
	if replied {
		b.answering = append(b.answering[max(len(b.answering)-maxKnown+1, 0):], server)
	}
}

func (b *serverBook) answers(server string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Contains(b.answering, server)
}

// noteShared records that other knows what only first was told.
func (b *serverBook) noteShared(first, other string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.cluster == nil {
		b.cluster, b.trustedAt = []string{first}, time.Now()
	}
	b.cluster = append(slices.Clip(b.cluster), other)
}

// clusterFor returns the servers of which one is enough for the next request.
func (b *serverBook) clusterFor(refresh bool) []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	if refresh && time.Since(b.trustedAt) >= clusterTrust {
		b.trustedAt = time.Now()
		return nil
	}
	return b.cluster
}
