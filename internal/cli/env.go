// Package cli holds the bodies of varve's commands. Their names, help and flags
// are in cmd/varve, so nothing here parses a command line.
//
// Start with [Env], which is what every command is given, and [Session], which
// adds an open store. Results go to standard output through a term.Printer, as
// text or as JSON. Logs, progress and errors go to standard error, and [Explain]
// turns an error into one line and an exit status.
//
// A new command gets a file here, with an options type and a function that takes
// it; [RenameBucket] is a short example. Times, durations and sizes arrive as the
// user wrote them, and the function checks them. A pointer is nil for a flag or
// an argument that was left out. Then add the command to the tree in cmd/varve,
// where it is also tested, and to docs/commands.md. What serve runs is in
// internal/server, which must not import this package.
package cli

import (
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"example.com/varve/internal/cli/cmdline"
	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/format/meta"
)

// Env holds the streams of a command, and the flags that all commands have.
type Env struct {
	Command        string // the full name, such as "varve bucket list"
	Stdin          io.Reader
	Stdout, Stderr io.Writer

	Store string // "" for the default
	// HasSecondStore says that the command names another store besides Store,
	// which may be the one that CephConf and CephUser are meant for.
	HasSecondStore     bool
	CephConf, CephUser string
	LogLevel           string
	JSON               bool
}

// usagef returns an error in the command line, which points to the command's help.
func (env Env) usagef(format string, args ...any) error {
	return cmdline.SeeHelp(env.Command, fmt.Sprintf(format, args...))
}

// duration parses the value of a flag, and refuses one that is shorter than least.
func (env Env) duration(flag, value string, least time.Duration) (time.Duration, error) {
	d, err := parseDuration(value)
	if err != nil {
		return 0, env.usagef("--%s: %v", flag, err)
	}
	if d < least {
		return 0, env.usagef("--%s must be at least %s", flag, FormatDuration(least))
	}
	return d, nil
}

// pastTime parses the value of a flag, and refuses a time that has not come yet.
func (env Env) pastTime(flag, value string) (meta.Time, error) {
	now := time.Now()
	t, err := parseTime(value, now)
	if err != nil {
		return 0, env.usagef("--%s: %v", flag, err)
	}
	if t.After(now) {
		return 0, env.usagef("--%s: %s is in the future; it is %s now", flag, term.Time(t), term.Time(now))
	}
	return meta.TimeOf(t), nil
}

func (env Env) printer() *term.Printer { return term.NewPrinter(env.Stdout, env.JSON) }

// logger returns a log on standard error: text on a terminal, and JSON otherwise.
func (env Env) logger() (zerolog.Logger, error) {
	level, err := zerolog.ParseLevel(env.LogLevel)
	if err != nil || level < zerolog.DebugLevel || level > zerolog.ErrorLevel {
		return zerolog.Nop(), env.usagef("--log-level is debug, info, warn or error, not %q", env.LogLevel)
	}
	w := zerolog.SyncWriter(env.Stderr)
	if term.IsTerminal(env.Stderr) && !env.JSON {
		w = zerolog.ConsoleWriter{Out: w, TimeFormat: time.TimeOnly, FormatPrepare: func(event map[string]any) error {
			if message, ok := event[zerolog.MessageFieldName].(string); ok { // The other fields are quoted anyway.
				event[zerolog.MessageFieldName] = term.Line(message)
			}
			return nil
		}}
	}
	return zerolog.New(w).Level(level).With().Timestamp().Logger(), nil
}
