package cli

import (
	"slices"
	"strings"

	"example.com/varve/internal/cli/term"
)

// cite is commandLine for a sentence. The command may end in flags that need no quoting.
func (env Env) cite(command string, args ...string) string {
	return "`" + env.commandLine(command, args) + "`"
}

// commandLine returns a command for the user to paste into a shell. It names the store as
// this run was told it, so that it cannot act on another.
func (env Env) commandLine(command string, args []string, flags ...string) string {
	for _, common := range [][]string{{"--store", env.Store}, {"--ceph-conf", env.CephConf}, {"--ceph-user", env.CephUser}} {
		if common[1] != "" {
			flags = slices.Concat(flags, common)
		}
	}
	words := slices.Concat(args, flags)
	if slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") }) {
		words = slices.Concat(flags, []string{"--"}, args)
	}
	line := []string{"varve", command}
	for _, word := range words {
		line = append(line, term.Quote(word))
	}
	return strings.Join(line, " ")
}
