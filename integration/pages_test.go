package integration

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
	"unicode"
)

// A page is a Markdown file of the checkout.
type page struct {
	path   string
	prose  string // all but the blocks
	script string // the blocks to run
}

var (
	checkout = os.DirFS("..")

	fenced    = regexp.MustCompile("(?ms)^(<!-- not run: [^\n]+ -->\n)?```(\\w*)\n(.*?)^```$")
	otherCode = regexp.MustCompile("(?m)^.*(```|~~~|<pre).*|^\n(    |\t).*")
	command   = regexp.MustCompile(`(?m)^\s*(\$|\w+=\S*|varve|go|make|aws|rclone|curl|ceph|sudo|export) .*`)
)

// parsePage refuses code that would go unrun without the page saying why.
func parsePage(name, text string) (page, error) {
	p := page{path: name, prose: fenced.ReplaceAllString(text, "")}
	var errs []error
	if code := otherCode.FindString(p.prose); code != "" {
		errs = append(errs, fmt.Errorf("%s: %q: put code between ``` at the margin", name, code))
	}
	for _, block := range fenced.FindAllStringSubmatch(text, -1) {
		switch excused, language, code := block[1] != "", block[2], block[3]; {
		case excused, language == "text" && !command.MatchString(code):
		case language == "sh":
			p.script += code
		default:
			errs = append(errs, fmt.Errorf("%s: %.50q: make it an sh block, or put <!-- not run: REASON --> above it", name, code))
		}
	}
	return p, errors.Join(errs...)
}

// allPages finds the pages, so that a new one is tested without being named.
func allPages(t *testing.T) (pages []page) {
	check(t, fs.WalkDir(checkout, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() && (name == "dist" || name == ".git") {
			return fs.SkipDir
		}
		if path.Ext(name) != ".md" {
			return nil
		}
		text, err := fs.ReadFile(checkout, name)
		check(t, err)
		p, err := parsePage(name, string(text))
		if err != nil {
			t.Error(err)
		}
		pages = append(pages, p)
		return nil
	}))
	return pages
}

func TestNoBlockIsOverlooked(t *testing.T) {
	for text, accepted := range map[string]bool{
		"```sh\nvarve gc\n```\n":                         true,
		"```text\n| a | b |\n```\n":                      true,
		"<!-- not run: slow -->\n```python\npass\n```\n": true,
		"```bash\nvarve gc\n```\n":                       false,
		"```\nvarve gc\n```\n":                           false,
		"```text\nvarve gc\n```\n":                       false,
		"```sh\nvarve gc\n":                              false,
		"~~~sh\nvarve gc\n~~~\n":                         false,
		"- Run:\n  ```sh\n  varve gc\n  ```\n":           false,
		"Run:\n\n    varve gc\n":                         false,
	} {
		if _, err := parsePage("page", text); (err == nil) != accepted {
			t.Errorf("%q: %v", text, err)
		}
	}
}

var (
	link    = regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)`)
)

func anchor(title string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == ' ' || r == '-':
			return '-'
		case unicode.IsLetter(r) || unicode.IsDigit(r):
			return unicode.ToLower(r)
		}
		return -1
	}, title)
}

func TestPagesAreLinked(t *testing.T) {
	pages, anchors, listed := allPages(t), map[string]bool{}, map[string]bool{"README.md": true}
	for _, p := range pages {
		for _, title := range heading.FindAllStringSubmatch(p.prose, -1) {
			anchors[p.path+"#"+anchor(title[1])] = true
		}
	}
	for _, p := range pages {
		for _, to := range link.FindAllStringSubmatch(p.prose, -1) {
			file := p.path
			if to[1] != "" {
				file = path.Join(path.Dir(p.path), to[1])
			}
			if _, err := fs.Stat(checkout, file); err != nil || to[2] != "" && !anchors[file+to[2]] {
				t.Errorf("%s: the link to %s%s leads nowhere", p.path, to[1], to[2])
			}
			listed[file] = listed[file] || p.path == "README.md"
		}
	}
	for _, p := range pages {
		if !listed[p.path] {
			t.Errorf("the README does not lead to %s", p.path)
		}
	}
}
