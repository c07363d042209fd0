package cmdline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"
)

// line is a command line, sorted into its parts.
type line struct {
	command  *cli.Command // the deepest one named
	path     []string     // the names that lead to it, from the program's own
	flags    []string     // each as "--name" or "--name=value"
	args     []string
	dangling string // a last flag that lacks its value
	help     bool
}

// scan sorts words. Everything after "--" is an argument, and so is "-".
func scan(root *cli.Command, words []string) *line {
	l := &line{command: root, path: []string{root.Name}}
	for i := 0; i < len(words); i++ {
		word := words[i]
		switch {
		case word == "--":
			l.args = append(l.args, words[i+1:]...)
			return l
		case word == "--help" || word == "-h":
			l.help = true
		case word == "-" || !strings.HasPrefix(word, "-"):
			l.addWord(word)
		case strings.Contains(word, "=") || !takesValue(l.command, flagName(word)):
			l.flags = append(l.flags, word)
		case i+1 < len(words):
			i++
			l.flags = append(l.flags, word+"="+words[i])
		default:
			l.dangling = word
		}
	}
	return l
}

// addWord takes a word that is no flag: the name of a command, or an argument.
func (l *line) addWord(word string) {
	choosing := len(l.args) == 0 && len(l.command.Subcommands) > 0
	switch sub := l.command.Command(word); {
	case choosing && sub != nil:
		l.command, l.path = sub, append(l.path, sub.Name)
	case choosing && word == "help":
		l.help = true
	default:
		l.args = append(l.args, word)
	}
}

// arranged returns the line in the one order that the library understands.
func (l *line) arranged() []string {
	if l.help {
		return append(l.path, "--help")
	}
	return slices.Concat(l.path, l.flags, []string{"--"}, l.args)
}

// check finds the mistakes that the library would accept or explain badly.
func (l *line) check() error {
	name := strings.Join(l.path, " ")
	group := len(l.command.Subcommands) > 0
	if group && len(l.args) > 0 {
		return unknown(name, "command", l.args[0], commandNames(l.command))
	}
	if l.help {
		return nil
	}
	if l.dangling != "" {
		return SeeHelp(name, l.dangling+" needs a value")
	}
	if group && len(l.path) > 1 {
		return SeeHelp(name, "choose one of "+strings.Join(commandNames(l.command), ", "))
	}
	for _, flag := range l.flags {
		if findFlag(l.command, flagName(flag)) == nil {
			spelled, _, _ := strings.Cut(flag, "=") // the value may be a secret
			return unknown(name, "flag", spelled, flagNames(l.command))
		}
	}
	return l.countArgs()
}

func (l *line) countArgs() error {
	wanted := strings.Fields(l.command.ArgsUsage)
	advice := "usage: " + l.command.UsageText
	switch given := len(l.args); {
	case given > len(wanted):
		return &UsageError{Problem: fmt.Sprintf("unexpected argument %q", l.args[len(wanted)]), Advice: advice}
	case given < len(wanted) && !strings.HasPrefix(wanted[given], "["):
		return &UsageError{Problem: "missing " + wanted[given], Advice: advice}
	}
	return nil
}

// unknown refuses a word, and suggests the known one that is close to it, if any is.
func unknown(command, kind, word string, known []string) error {
	problem := fmt.Sprintf("unknown %s %q", kind, word)
	best, closest := "", 3 // A word that is more than two edits away is not a typo.
	for _, name := range known {
		if edits := smetrics.WagnerFischer(word, name, 1, 1, 1); edits < closest && edits < len(word) {
			best, closest = name, edits
		}
	}
	if best == "" {
		return SeeHelp(command, problem)
	}
	return &UsageError{Problem: problem, Advice: "did you mean " + best + "?"}
}

func flagName(word string) string {
	name, _, _ := strings.Cut(strings.TrimLeft(word, "-"), "=")
	return name
}

func findFlag(cmd *cli.Command, name string) cli.Flag {
	for _, flag := range cmd.Flags {
		if slices.Contains(flag.Names(), name) {
			return flag
		}
	}
	return nil
}

// takesValue looks below cmd too, since a flag may come before its command.
func takesValue(cmd *cli.Command, name string) bool {
	if flag, ok := findFlag(cmd, name).(cli.DocGenerationFlag); ok {
		return flag.TakesValue()
	}
	return slices.ContainsFunc(cmd.Subcommands, func(sub *cli.Command) bool { return takesValue(sub, name) })
}

func commandNames(cmd *cli.Command) []string {
	var names []string
	for _, sub := range cmd.VisibleCommands() {
		names = append(names, sub.Name)
	}
	return names
}

func flagNames(cmd *cli.Command) []string {
	var names []string
	for _, flag := range cmd.VisibleFlags() {
		names = append(names, "--"+flag.Names()[0])
	}
	return names
}
