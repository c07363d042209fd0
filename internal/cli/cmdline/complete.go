package cmdline

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

// completeCommand is what the scripts call, with the words up to the cursor.
// The library's own completion is not used, because it would really run the
// command if the line holds "--".
const completeCommand = "__complete"

// Each script falls back on file names when the program offers nothing.
var scripts = map[string]string{
	"bash": `_PROGRAM() {
	local IFS=$'\n' rest=$COMP_LINE word= piece words=()
	# Bash also breaks words at ":" and "=", as in s3://BUCKET. Join them again.
	for piece in "${COMP_WORDS[@]:0:COMP_CWORD+1}"; do
		if [[ $rest == [[:space:]]* && $rest != "$COMP_LINE" ]]; then words+=("$word"); word=; fi
		word+=${piece//[\"\']/} rest=${rest#*"$piece"}
	done
	words+=("$word")
	COMPREPLY=($("${1/#\~/$HOME}" COMPLETE "${words[@]:1}" 2>/dev/null))
}
complete -o default -F _PROGRAM PROGRAM
`,
	"zsh": `#compdef PROGRAM
_PROGRAM() {
	local -a offers
	offers=(${(f)"$(${(Q)${words[1]/#\~/$HOME}} COMPLETE "${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
	if (( $#offers )); then compadd -a offers; else compset -P 1 '--*='; _files; fi
}
if [ "$funcstack[1]" = _PROGRAM ]; then _PROGRAM "$@"; else compdef _PROGRAM PROGRAM; fi
`,
	"fish": `function __PROGRAM_offers
	set -l words (commandline -opc)
	set -l current (commandline -ct)
	set -l program (string replace -r '^~' $HOME -- $words[1])
	command -q $program; and $program COMPLETE $words[2..-1] "$current" 2>/dev/null | string match '*'
end
complete -c PROGRAM -n '__PROGRAM_offers >/dev/null' -f -a '(__PROGRAM_offers)'
`,
}

// CompletionScript returns the script that teaches a shell (bash, zsh or fish)
// to complete the program's command lines, and whether the shell is known.
func CompletionScript(program, shell string) (string, bool) {
	script, ok := scripts[shell]
	return strings.NewReplacer("PROGRAM", program, "COMPLETE", completeCommand).Replace(script), ok
}

// complete prints what the last of words could become, one on each line.
func complete(w io.Writer, root *cli.Command, words []string) error {
	if len(words) == 0 {
		return nil
	}
	partial := words[len(words)-1]
	for _, offer := range scan(root, words[:len(words)-1]).offers(partial) {
		if !strings.HasPrefix(offer, partial) {
			continue
		}
		if _, err := fmt.Fprintln(w, offer); err != nil {
			return err
		}
	}
	return nil
}

// offers returns the words that may follow l.
func (l *line) offers(partial string) []string {
	wanted := strings.Fields(l.command.ArgsUsage)
	switch {
	case l.dangling != "":
		return nil
	case strings.HasPrefix(partial, "-"):
		return flagNames(l.command)
	case len(l.args) >= len(wanted):
		return commandNames(l.command)
	}
	// An argument with lower-case letters, like "enable|suspend", lists its choices.
	if next := strings.Trim(wanted[len(l.args)], "[]"); next != strings.ToUpper(next) {
		return strings.Split(next, "|")
	}
	return nil
}
