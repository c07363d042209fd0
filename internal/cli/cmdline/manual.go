package cmdline

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// Manual returns the man page, in roff. The library's own goes through
// Markdown, which takes "BUCKET[/PREFIX] (default...)" for a link.
func (p Program) Manual() string {
	var page strings.Builder
	app := p.App
	fmt.Fprintf(&page, ".TH %s 1\n.nh\n.ad l\n.SH NAME\n%s \\- %s\n", strings.ToUpper(app.Name), app.Name, roff(app.Usage))
	fmt.Fprintf(&page, ".SH SYNOPSIS\n.B %s\nCOMMAND [options]\n.SH DESCRIPTION\n%s\n", app.Name, roff(app.Description))
	page.WriteString(".SH OPTIONS\n")
	writeFlags(&page, slices.Concat(app.Flags, p.Common()))
	page.WriteString(".SH COMMANDS\n")
	walk(&cli.Command{Subcommands: app.Commands}, app.Name, func(cmd *cli.Command, name string) {
		if len(cmd.Subcommands) > 0 {
			return
		}
		fmt.Fprintf(&page, ".SS %s\n%s\n", roff(strings.TrimSpace(name+" "+cmd.ArgsUsage)), roff(cmd.Usage))
		if cmd.Description != "" {
			fmt.Fprintf(&page, ".PP\n%s\n", roff(cmd.Description))
		}
		writeFlags(&page, cmd.VisibleFlags())
	})
	return page.String()
}

func writeFlags(page *strings.Builder, flags []cli.Flag) {
	for _, flag := range flags {
		spelling, usage, _ := strings.Cut(flag.String(), "\t")
		fmt.Fprintf(page, ".TP\n.B %s\n%s\n", roff(spelling), roff(usage))
	}
}

// roff keeps text from being read as requests or escapes, and its hyphens fit to paste.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "\n", "\n\\&").Replace(text)
}
