package term

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestAShellReadsBackWhatIsQuoted(t *testing.T) {
	want := []string{"", "plain/a.txt", "~", "=x", "a b", "it's", "$HOME `id` *", "!!", "größe\n\\'7", "\x1b[2J1", "\u202e\xff", " \u00a0"}
	script := `printf '%s\0'`
	for _, word := range want {
		checkInert(t, Quote(word), 0)
		script += " " + Quote(word)
	}
	out, err := exec.CommandContext(t.Context(), "bash", "-c", script).Output()
	if got := strings.Split(strings.TrimSuffix(string(out), "\x00"), "\x00"); err != nil || !slices.Equal(got, want) {
		t.Errorf("%s gives %q, %v; want %q", script, got, err, want)
	}
}
