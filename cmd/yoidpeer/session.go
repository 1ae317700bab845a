package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/yoidnet/overlay/internal/app/cli"
	"github.com/yoidnet/overlay/internal/app/dashboard"
	"github.com/yoidnet/overlay/internal/app/keyfile"
	"github.com/yoidnet/overlay/internal/app/monitor"
	"github.com/yoidnet/overlay/internal/host/locator"
	"github.com/yoidnet/overlay/internal/wire"
	"github.com/yoidnet/overlay/rendezvous"
	"github.com/yoidnet/overlay/yoid"
)

const (
	mostNeighbors = 1024
	// leaveGrace is how long a member may take to leave once it was told to stop.
	leaveGrace = 5 * time.Second
	// slowJoin is when a person at a terminal starts to wonder.
	slowJoin = 2 * time.Second
)

// sessionFlags are the flags of every command that takes a group's URL.
type sessionFlags struct {
	group       yoid.GroupConfig
	secretFile  string
	source      string
	listen      cli.ListenAddress
	advertise   []string
	dscp        int
	identity    string
	name        string
	serve       bool
	joinTimeout time.Duration
	logging     cli.Logging

	sendOnly bool // the command is of no use if it may not send
	// prepare, if set, is the last step of joining, so that the log's "joined" means ready.
	prepare func(s *session, group, name string) error
}

// addTo declares the flags, and the URL as cmd's one argument.
func (f *sessionFlags) addTo(cmd *cobra.Command) {
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("expected one argument, the group's URL such as yoid://host/name, but got %d", len(args))
		}
		return nil
	}
	flags := cmd.Flags()
	flags.StringVar(&f.group.Secret, "secret", "", "the group's secret; without one the group is open to anyone")
	flags.StringVar(&f.secretFile, "secret-file", "", "read the secret from this `file`, out of sight of ps")
	flags.BoolVar(&f.group.Signed, "signed", false, "sign messages and check those of others; all members must")
	flags.StringVar(&f.source, "source", "", "let only the peer with this `ID` send; all members must name it")
	flags.BoolVar(&f.group.Plan, "plan", false, "at the --source: plan the whole tree from the members' measurements")
	flags.IntVar(&f.group.Audience, "audience", 1, "listeners that this member stands for; the tree favours many")
	flags.IntVar(&f.group.Class, "class", 0, "this member's rank, from -3 to 3: its feed avoids members of a lower one")
	flags.Var(&f.listen, "listen", "this member's UDP address (default: any interface, any port)")
	flags.StringSliceVar(&f.advertise, "advertise", nil, "an `address` that forwards to this member: host:port, host or :port")
	flags.IntVar(&f.dscp, "dscp", 0, "mark this member's packets with a DiffServ code point, such as 46 (Linux)")
	flags.StringVar(&f.identity, "identity", "", "keep this member's key in this `file`, made if need be (default: a new key)")
	flags.StringVar(&f.group.Token, "token", "", "the token that the rendezvous asks for; with --serve, the one to ask for")
	flags.StringVar(&f.name, "name", "", "this member's label in the tree (default: the host's name)")
	flags.IntVar(&f.group.MaxNeighbors, "max-neighbors", 8, "most tree links, the parent's included")
	flags.BoolVar(&f.serve, "serve", false, "host the URL's rendezvous in this process")
	flags.DurationVar(&f.joinTimeout, "join-timeout", 10*time.Second, "how long to wait for the rendezvous and the group")
	f.logging.AddFlags(flags)
}

// session is a command's membership of one group.
type session struct {
	address locator.URL
	config  yoid.GroupConfig
	name    string
	peer    *yoid.Peer
	group   *yoid.Group
	server  *rendezvous.Server // nil without --serve
	log     *slog.Logger
	monitor *monitor.Monitor
	panel   *dashboard.Group
}

// open starts the peer for the group at url, and any rendezvous. The caller must call close.
func (f *sessionFlags) open(cmd *cobra.Command, url string) (_ *session, err error) {
	address, err := locator.Parse(url)
	if err != nil {
		return nil, cli.Usage(err)
	}
	config, err := f.groupConfig(cmd)
	if err != nil {
		return nil, cli.Usage(err)
	}

	m := monitor.From(cmd.Context())
	s := &session{
		log:     m.Log(f.logging.Logger(cmd.ErrOrStderr(), slog.LevelInfo)),
		address: address, config: config, name: f.name,
		monitor: m, panel: m.AddGroup(address.Name, address.Servers),
	}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if strings.TrimSpace(config.Secret) != config.Secret {
		s.log.Warn("the secret begins or ends with white space, which counts; remove it unless the other members have it too")
	}
	if strings.ContainsFunc(config.Secret, isCombiningAccent) {
		s.log.Warn("the secret has an accent saved apart from its letter, which members of the first release do not match with a typed one; retype it if any of them are in the group and have it typed")
	}
	libraryLog := m.Log(f.logging.Logger(cmd.ErrOrStderr(), slog.LevelWarn))
	key, err := keyfile.FromFlag(f.identity, s.log)
	if err != nil {
		return nil, cli.Usage(err)
	}
	if f.sendOnly && config.Source != (yoid.ID{}) && (key == nil || yoid.ID(key[ed25519.SeedSize:]) != config.Source) {
		return nil, cli.Usage(errors.New("only the --source may send; give that peer's --identity file"))
	}
	if f.serve {
		if s.server, err = serve(address, rendezvous.Config{Key: key, Token: config.Token, Logger: libraryLog}); err != nil {
			return nil, fmt.Errorf("--serve: %w", err)
		}
		m.WatchRendezvous(s.server)
		s.log.Info("rendezvous listening", "address", s.server.Addr().String(), "key", s.server.Key(), cli.Access(config.Token))
	}
	if s.name == "" {
		s.name, _ = os.Hostname() // only a label: none will do
	}
	peerConfig := yoid.Config{Listen: string(f.listen), Advertise: f.advertise, Key: key, Name: s.name, DSCP: f.dscp, Logger: libraryLog}
	if s.peer, err = yoid.NewPeer(m.Instrument(peerConfig)); err != nil {
		return nil, err
	}
	return s, nil
}

// join enters the group at url and logs that it has. The caller must call leave.
func (f *sessionFlags) join(cmd *cobra.Command, url string) (_ *session, err error) {
	s, err := f.open(cmd, url)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.close()
		}
	}()
	if isTerminal(os.Stderr) {
		defer time.AfterFunc(slowJoin, func() { s.log.Info("waiting for an answer", "rendezvous", s.address.Servers) }).Stop()
	}
	ctx, cancel := context.WithTimeout(cmd.Context(), f.joinTimeout)
	defer cancel()
	if s.group, err = s.peer.Join(ctx, url, s.config); err != nil {
		return nil, err
	}
	tree := "joined"
	if s.group.Stats().Depth == 0 { // a newcomer starts as a leaf
		tree = "founded"
	}
	if f.prepare != nil {
		if err := f.prepare(s, s.address.Name, s.name); err != nil {
			return nil, err
		}
	}
	s.panel.Joined(s.peer.ID(), s.group)
	s.log.Info("joined", "group", s.address.Name, "name", s.name, "id", s.peer.ID().Short(), "tree", tree, cli.Access(s.config.Secret))
	return s, nil
}

func (f *sessionFlags) groupConfig(cmd *cobra.Command) (yoid.GroupConfig, error) {
	config := f.group
	switch {
	case config.MaxNeighbors < 2 || config.MaxNeighbors > mostNeighbors:
		return config, fmt.Errorf("--max-neighbors must be from 2 (a parent and a child) to %d", mostNeighbors)
	case len(f.name) > wire.MaxName:
		return config, fmt.Errorf("--name is too long; shorten it by %d bytes", len(f.name)-wire.MaxName)
	case f.dscp < 0 || f.dscp > 63:
		return config, errors.New("--dscp must be from 0 to 63, such as 46 for expedited forwarding")
	case f.joinTimeout <= 0:
		return config, errors.New("--join-timeout must be above zero, such as 10s")
	}
	if _, err := locator.ParseAdvertised(f.advertise); err != nil {
		return config, fmt.Errorf("--advertise: %w", err)
	}
	if config.Plan && f.source == "" {
		return config, errors.New("--plan needs --source: only a broadcast group can be planned")
	}
	if config.Audience < 1 || config.Audience > 1e6 {
		return config, fmt.Errorf("--audience is %d: use 1 to 1000000", config.Audience)
	}
	if config.Class < -wire.MaxClass || config.Class > wire.MaxClass {
		return config, fmt.Errorf("--class is %d: use %d to %d", config.Class, -wire.MaxClass, wire.MaxClass)
	}
	if f.source != "" {
		var err error
		if config.Source, err = yoid.ParseID(f.source); err == nil && config.Source == (yoid.ID{}) {
			err = errors.New("no peer has the ID zero") // the library would let anyone send
		}
		if err != nil {
			return config, fmt.Errorf("--source: %w; 'yoidpeer id FILE' prints that of an identity file", err)
		}
	}
	chosen, err := cli.OneOf(cmd.Flags(), "secret", "secret-file")
	if chosen == "secret-file" {
		config.Secret, err = cli.ReadSecret(f.secretFile)
	}
	return config, err
}

// serve hosts a URL's rendezvous.
func serve(address locator.URL, config rendezvous.Config) (_ *rendezvous.Server, err error) {
	if config.Listen, err = cli.ServeAddress(address.Servers); err != nil {
		return nil, err
	}
	return rendezvous.Listen(config)
}

// leave hands this member's duties over and closes the session. Neighbours may
// take their time to catch up, but only leaveGrace more once ctx has ended.
func (s *session) leave(ctx context.Context) {
	ctx, cancel := withGrace(ctx, leaveGrace)
	defer cancel()
	s.leaveBy(ctx)
}

// leaveAsObserver is leave for a member that has sent nothing, and whose user is
// waiting. It does not stay until the slowest member has what it has overheard.
func (s *session) leaveAsObserver(ctx context.Context) {
	ctx, cancel := withGrace(ctx, leaveGrace)
	defer cancel()
	defer s.close()
	s.monitor.Flush(ctx)
	slipAway(ctx, s.group)
}

func slipAway(ctx context.Context, group *yoid.Group) {
	ctx, cancel := context.WithTimeout(ctx, observerPatience)
	defer cancel()
	_ = group.Leave(ctx) // any children repair the tree, and lose nothing
}

// leaveBy is leave for a caller whose ctx includes the grace.
func (s *session) leaveBy(ctx context.Context) {
	defer s.close()
	s.monitor.Flush(ctx)
	if err := s.group.Leave(ctx); err != nil && s.group.Err() == nil {
		s.log.Warn("left before the neighbours had caught up", "error", err)
	}
}

// failure is nil unless one of the session's sockets has failed for good.
func (s *session) failure() error {
	if err := s.group.Err(); err != nil || s.server == nil {
		return err
	}
	return s.server.Err()
}

func (s *session) close() {
	s.panel.Remove()
	if s.peer != nil {
		s.peer.Close()
	}
	if s.server != nil {
		s.server.Close()
	}
}

// withGrace returns a context that ends a while after parent does.
func withGrace(parent context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(parent))
	go func() {
		select {
		case <-parent.Done():
			_ = sleep(ctx, grace) // cut short or not, ctx ends now
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func isCombiningAccent(r rune) bool { return r >= 0x300 && r <= 0x36f }

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }
