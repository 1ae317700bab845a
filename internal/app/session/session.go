// Package session is a command's membership of one group: the peer, any
// rendezvous that the command hosts, and their log and dashboard.
package session

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/app/keyfile"
	"github.com/yoidnet/overlay/internal/app/monitor"
	"github.com/yoidnet/overlay/internal/app/observer"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const (
	// LeaveGrace is how long a member may take to leave once it was told to stop.
	LeaveGrace = 5 * time.Second
	// slowJoin is when a person at a terminal starts to wonder.
	slowJoin = 2 * time.Second
)

// Config is what the user asked for, already checked.
type Config struct {
	URL         string      // as it was given
	Address     locator.URL // the same, parsed
	Group       yoid.GroupConfig
	JoinTimeout time.Duration

	Listen    string
	Advertise []string
	DSCP      int
	MaxLanes  int
	Identity  string // the key's file; empty for a new key
	Name      string // empty for the host's
	Serve     bool   // host the URL's rendezvous

	// Logger returns one that writes records from level up.
	Logger   func(level slog.Level) *slog.Logger
	SendOnly bool // the command is of no use if it may not send
	// Prepare, if set, is the last step of joining, so that the log's "joined" means ready.
	Prepare func(*Session) error
}

// Session is a running peer. Its fields are only to be read.
type Session struct {
	Config  Config // with the name filled in
	Peer    *yoid.Peer
	Group   *yoid.Group // nil unless Join made the session
	Log     *slog.Logger
	Monitor *monitor.Monitor
	Panel   *dashboard.Group

	server *rendezvous.Server // nil without Config.Serve
}

// Open starts the peer, and any rendezvous, under the monitor of ctx. The caller
// must call Close.
func Open(ctx context.Context, config Config) (*Session, error) {
	m := monitor.From(ctx)
	if config.Name == "" {
		config.Name, _ = os.Hostname() // only a label: none will do
	}
	s := &Session{
		Config:  config,
		Log:     m.Log(config.Logger(slog.LevelInfo)),
		Monitor: m,
		Panel:   m.AddGroup(config.Address.Name, config.Address.Servers),
	}
	warnOfSecret(s.Log, config.Group.Secret)
	if err := s.start(); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Session) start() error {
	c := &s.Config
	libraryLog := s.Monitor.Log(c.Logger(slog.LevelWarn))
	key, err := keyfile.FromFlag(c.Identity, s.Log)
	if err != nil {
		return cli.Usage(err)
	}
	if source := c.Group.Source; c.SendOnly && source != (yoid.ID{}) && (key == nil || yoid.ID(key[ed25519.SeedSize:]) != source) {
		return cli.Usage(errors.New("only the --source may send; give that peer's --identity file"))
	}
	if c.Serve {
		if s.server, err = Serve(c.Address, rendezvous.Config{Key: key, Token: c.Group.Token, Logger: libraryLog}); err != nil {
			return err
		}
		s.Monitor.WatchRendezvous(s.server)
		s.Log.Info("rendezvous listening", "address", s.server.Addr().String(), "key", s.server.Key(), cli.Access(c.Group.Token))
	}
	s.Peer, err = yoid.NewPeer(s.Monitor.Instrument(yoid.Config{
		Listen: c.Listen, Advertise: c.Advertise, Key: key, Name: c.Name, DSCP: c.DSCP, MaxLanes: c.MaxLanes, Logger: libraryLog,
	}))
	return err
}

// Serve hosts a URL's rendezvous, as --serve asks.
func Serve(address locator.URL, config rendezvous.Config) (server *rendezvous.Server, err error) {
	if config.Listen, err = cli.ServeAddress(address.Servers); err == nil {
		server, err = rendezvous.Listen(config)
	}
	if err != nil {
		return nil, fmt.Errorf("--serve: %w", err)
	}
	return server, nil
}

// Join is Open, and then enters the group and logs that it has. The caller must
// call one of the Leave methods.
func Join(ctx context.Context, config Config) (*Session, error) {
	s, err := Open(ctx, config)
	if err != nil {
		return nil, err
	}
	if err := s.enter(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Session) enter(ctx context.Context) (err error) {
	c := &s.Config
	if cli.IsTerminal(os.Stderr) {
		defer time.AfterFunc(slowJoin, func() { s.Log.Info("waiting for an answer", "rendezvous", c.Address.Servers) }).Stop()
	}
	ctx, cancel := context.WithTimeout(ctx, c.JoinTimeout)
	defer cancel()
	if s.Group, err = s.Peer.Join(ctx, c.URL, c.Group); err != nil {
		return err
	}
	tree := "joined"
	if s.Group.Stats().Depth == 0 { // a newcomer starts as a leaf
		tree = "founded"
	}
	if c.Prepare != nil {
		if err := c.Prepare(s); err != nil {
			return err
		}
	}
	s.Panel.Joined(s.Peer.ID(), s.Group)
	s.Log.Info("joined", "group", c.Address.Name, "name", c.Name, "id", s.Peer.ID().Short(), "tree", tree, cli.Access(c.Group.Secret))
	return nil
}

// Leave hands this member's duties over and closes the session. Neighbours may
// take their time to catch up, but only LeaveGrace more once ctx has ended.
func (s *Session) Leave(ctx context.Context) {
	ctx, cancel := cli.WithGrace(ctx, LeaveGrace)
	defer cancel()
	s.LeaveBy(ctx)
}

// LeaveBy is Leave for a caller whose ctx includes the grace.
func (s *Session) LeaveBy(ctx context.Context) {
	defer s.Close()
	s.Monitor.Flush(ctx)
	if err := s.Group.Leave(ctx); err != nil && s.Group.Err() == nil {
		s.Log.Warn("left before the neighbours had caught up", "error", err)
	}
}

// LeaveAsObserver is Leave for a member that has sent nothing, and whose user is waiting.
func (s *Session) LeaveAsObserver(ctx context.Context) {
	ctx, cancel := cli.WithGrace(ctx, LeaveGrace)
	defer cancel()
	defer s.Close()
	s.Monitor.Flush(ctx)
	observer.Leave(ctx, s.Group)
}

// Failure is nil unless one of the session's sockets has failed for good.
func (s *Session) Failure() error {
	if err := s.Group.Err(); err != nil || s.server == nil {
		return err
	}
	return s.server.Err()
}

// Close stops the peer and any rendezvous at once.
func (s *Session) Close() {
	s.Panel.Remove()
	if s.Peer != nil {
		s.Peer.Close()
	}
	if s.server != nil {
		s.server.Close()
	}
}
