package engine

import (
	"time"

	"github.com/yoidnet/overlay/internal/service"
)

// queues shows refinement the queues of messages and of datagrams as one.
type queues struct{ of *Services }

func (q queues) Backlog(s *service.Step, k *service.Link) time.Duration {
	return max(q.of.Messages.Backlog(s, k), q.of.Datagrams.Backlog(s, k))
}

func (q queues) Expiring(s *service.Step, k *service.Link) bool {
	return q.of.Datagrams.Expiring(s, k)
}
