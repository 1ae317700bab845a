package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"
)

const (
	groupsKey = "groups"
	urlKey    = "url"
	maxGroups = 256
)

// groupList is the file's value for groupsKey: for each group, its URL and the
// settings that are its own.
type groupList []table

var errGroupsShape = errors.New("groups must be a list, each entry with a url and that group's settings")

// savedGroups carries a groupList to the command, in its context.
type savedGroups struct {
	path string
	list groupList
}

type savedGroupsKey struct{}

// PerGroup returns the command that build makes, whose one argument is a group's
// URL. Given none, it runs a fresh copy for each of the file's groups, side by
// side, until all have ended or one has failed. The flags named in shared belong
// to the process, so that no group may set them.
func PerGroup(build func() *cobra.Command, shared ...string) *cobra.Command {
	cmd := build()
	checkArgs, runOne := cmd.Args, cmd.RunE
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil // the file has not been read yet
		}
		return checkArgs(cmd, args)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		saved, _ := cmd.Context().Value(savedGroupsKey{}).(savedGroups)
		switch {
		case len(args) > 0:
			return runOne(cmd, args)
		case len(saved.list) == 0:
			return Usage(errors.New("give the group's URL, such as yoid://host/name, or a --config file that lists groups"))
		}
		return saved.run(cmd, build, shared)
	}
	return cmd
}

func (s savedGroups) run(cmd *cobra.Command, build func() *cobra.Command, shared []string) error {
	if len(s.list) > maxGroups {
		return Usage(fmt.Errorf("%s lists %d groups; one process serves at most %d", s.path, len(s.list), maxGroups))
	}
	label := func(i int, err error) error {
		if err == nil {
			return nil
		}
		return fmt.Errorf("%s: group %d: %w", s.path, i+1, err)
	}
	copies, urls := make([]*cobra.Command, len(s.list)), make([]string, len(s.list))
	for i, entry := range s.list {
		var err error
		copies[i] = build()
		if urls[i], err = applyEntry(copies[i].Flags(), entry, shared); err != nil {
			return Usage(label(i, err))
		}
		for _, key := range slices.Sorted(maps.Keys(entry)) {
			if guardsAccess(key) && entry[key] == "" {
				warnOfEmpty(LoggerOf(cmd, slog.LevelWarn), fmt.Sprintf("%s: group %d: %s", s.path, i+1, key))
			}
		}
		if err := inherit(copies[i].Flags(), cmd.Flags()); err != nil {
			return err
		}
	}
	running, ctx := errgroup.WithContext(cmd.Context())
	for i, one := range copies {
		one.SetContext(ctx)
		one.SetOut(cmd.OutOrStdout())
		one.SetErr(cmd.ErrOrStderr())
		running.Go(func() error { return label(i, one.RunE(one, urls[i:i+1])) })
	}
	return running.Wait()
}

func applyEntry(flags *pflag.FlagSet, entry table, shared []string) (url string, err error) {
	known := []string{urlKey}
	flags.VisitAll(func(flag *pflag.Flag) { known = append(known, flag.Name) })
	for _, key := range slices.Sorted(maps.Keys(entry)) {
		switch flag := flags.Lookup(key); {
		case key == urlKey:
		case slices.Contains(shared, key):
			return "", fmt.Errorf("%s is for the whole process; move it above groups", key)
		case flag == nil:
			return "", unknownKey(key, known)
		default:
			if err := setFlag(flag, entry[key]); err != nil {
				return "", fmt.Errorf("%s: %w", key, err)
			}
			markSource(flag, sourceGroup)
		}
	}
	url, _ = entry[urlKey].(string)
	if url == "" {
		return "", errors.New("it has no url; add one, such as yoid://host/name")
	}
	return url, nil
}

// inherit gives a group the settings that it does not have of its own.
func inherit(own, common *pflag.FlagSet) (err error) {
	common.VisitAll(func(from *pflag.Flag) {
		to := own.Lookup(from.Name)
		if !from.Changed || to == nil || to.Changed {
			return
		}
		if list, isList := from.Value.(pflag.SliceValue); isList {
			err = errors.Join(err, setFlag(to, list.GetSlice()))
		} else {
			err = errors.Join(err, to.Value.Set(from.Value.String()))
		}
		to.Changed, to.Annotations = true, from.Annotations
	})
	return err
}

func saveGroups(cmd *cobra.Command, path string, list groupList) {
	cmd.SetContext(context.WithValue(cmd.Context(), savedGroupsKey{}, savedGroups{path, list}))
}
