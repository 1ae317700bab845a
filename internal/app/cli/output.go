package cli

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

// Printable spells out line ends, terminal escapes and other invisible
// characters, so that someone else's text cannot steer a terminal.
func Printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// Logging holds the flags that shape a command's log.
type Logging struct {
	verbose bool
	format  logFormat
}

// AddFlags declares --verbose and --log-format.
func (l *Logging) AddFlags(flags *pflag.FlagSet) {
	l.format = "text"
	flags.BoolVarP(&l.verbose, "verbose", "v", false, "log what the protocol does")
	flags.Var(&l.format, "log-format", "write the log as text or json")
}

// Logger returns a logger that writes records from level up, or all of them
// under --verbose.
func (l *Logging) Logger(w io.Writer, level slog.Level) *slog.Logger {
	if l.verbose {
		level = slog.LevelDebug
	}
	options := &slog.HandlerOptions{Level: level}
	if l.format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// LoggerOf is Logger for a command that may have declared the flags.
func LoggerOf(cmd *cobra.Command, level slog.Level) *slog.Logger {
	var l Logging
	if flag := cmd.Flag("log-format"); flag != nil {
		l.format = logFormat(flag.Value.String())
	}
	return l.Logger(cmd.ErrOrStderr(), level)
}

// Access tells the log whether a group or a server with this secret or token is
// open to anyone.
func Access(secret string) slog.Attr {
	if secret == "" {
		return slog.String("access", "open")
	}
	return slog.String("access", "private")
}

type logFormat string

func (f *logFormat) String() string { return string(*f) }
func (f *logFormat) Type() string   { return "format" }

func (f *logFormat) Set(value string) error {
	value = strings.ToLower(value)
	if value != "text" && value != "json" {
		return errors.New("use text or json")
	}
	*f = logFormat(value)
	return nil
}

// IsTerminal reports whether a stream is a terminal.
func IsTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}
