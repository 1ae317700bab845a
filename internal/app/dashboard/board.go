// Package dashboard shows a process's groups and servers over HTTP: as a page,
// as JSON, and to health checks. Nothing can be changed through it.
package dashboard

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// Board is what a process has to show. It is safe for concurrent use, and does
// no work while nobody looks.
type Board struct {
	program, version string
	started          time.Time

	mu      sync.Mutex
	groups  []*Group
	servers []func() Rendezvous
	checks  []func() error
	notices []notice // the oldest first
}

// New returns an empty board.
func New(program, version string) *Board {
	return &Board{program: program, version: version, started: time.Now()}
}

// AddRendezvous shows a server.
func (b *Board) AddRendezvous(read func() Rendezvous) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.servers = append(b.servers, read)
}

// AddCheck makes the health checks fail while check does. It must not wait.
func (b *Board) AddCheck(check func() error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.checks = append(b.checks, check)
}

// failure returns what only a restart can cure, or nil.
func (b *Board) failure() (err error) {
	b.mu.Lock()
	groups, checks := slices.Clone(b.groups), slices.Clone(b.checks)
	b.mu.Unlock()
	for _, g := range groups {
		err = errors.Join(err, g.failure())
	}
	for _, check := range checks {
		err = errors.Join(err, check())
	}
	return err
}

func (b *Board) uptime() float64 { return time.Since(b.started).Round(time.Millisecond).Seconds() }

func (b *Board) contents() ([]*Group, []func() Rendezvous) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.groups), slices.Clone(b.servers)
}

// ready reports whether the process has begun its work, is in all its groups, and has not failed.
func (b *Board) ready() bool {
	groups, servers := b.contents()
	return len(groups)+len(servers) > 0 && b.failure() == nil && !slices.ContainsFunc(groups, func(g *Group) bool { return !g.joined() })
}

func (b *Board) status(ctx context.Context) status {
	groups, servers := b.contents()
	ctx, cancel := context.WithTimeout(ctx, censusPatience)
	defer cancel()
	var listing sync.WaitGroup
	for _, g := range groups {
		listing.Go(func() { g.list(ctx) })
	}
	listing.Wait()

	s := status{
		Format: statusFormat, Program: b.program, Version: b.version, Uptime: b.uptime(), Ready: b.ready(),
		Groups: []groupStatus{}, Rendezvous: []Rendezvous{},
	}
	for _, g := range groups {
		s.Groups = append(s.Groups, g.status())
	}
	for _, read := range servers {
		s.Rendezvous = append(s.Rendezvous, read())
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s.Events = append([]notice{}, b.notices...)
	return s
}
