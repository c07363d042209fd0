package access

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// pattern is a text with wildcards. They are stored as negative runes, so a "*" or "?" in a
// variable's value can never act as a wildcard.
type pattern []rune

const (
	anyRun rune = -1 - iota // *
	anyOne                  // ?
)

func compile(text string, wildcards bool) pattern {
	p := pattern(text)
	for i, c := range p {
		if wildcards && c == '*' {
			p[i] = anyRun
		} else if wildcards && c == '?' {
			p[i] = anyOne
		}
	}
	return p
}

// matches goes back only to the last star, so its time is at worst the product
// of the two lengths.
func (p pattern) matches(s string) bool {
	star, resume := -1, ""
	i := 0
	for s != "" {
		c, size := utf8.DecodeRuneInString(s)
		switch {
		case i < len(p) && p[i] == anyRun:
			star, resume = i, s
			i++
		case i < len(p) && (p[i] == anyOne || p[i] == c):
			s = s[size:]
			i++
		case star < 0:
			return false
		default:
			_, size = utf8.DecodeRuneInString(resume)
			resume = resume[size:]
			i, s = star+1, resume
		}
	}
	for i < len(p) && p[i] == anyRun {
		i++
	}
	return i == len(p)
}

// template is a pattern with variables such as ${aws:username}.
type template []piece

// piece is a fixed pattern, or a variable with the default, if any, in fixed.
type piece struct {
	fixed    pattern
	variable lookup
}

func (p *parser) template(text string, wildcards bool) (template, error) {
	var t template
	for {
		before, after, found := strings.Cut(text, "${")
		if !found || !p.variables {
			return append(t, piece{fixed: compile(text, wildcards)}), nil
		}
		var inside string
		inside, text, found = strings.Cut(after, "}")
		if !found {
			return nil, fmt.Errorf("the variable ${%s has no closing brace", after)
		}
		variable, err := p.variable(inside)
		if err != nil {
			return nil, err
		}
		t = append(t, piece{fixed: compile(before, wildcards)}, variable)
	}
}

// variable parses "key", "key, 'default'" or an escaped character.
func (p *parser) variable(inside string) (v piece, err error) {
	if inside == "*" || inside == "?" || inside == "$" {
		return piece{fixed: pattern(inside)}, nil
	}
	name, fallback, found := strings.Cut(inside, ",")
	if found {
		v.fixed = append(pattern{}, pattern(strings.Trim(strings.TrimSpace(fallback), "'"))...)
	}
	v.variable, err = p.key(strings.TrimSpace(name))
	return v, err
}

// expand fails if a variable has neither a value nor a default.
func (t template) expand(r *Request) (pattern, bool) {
	if len(t) == 1 {
		return t[0].fixed, true
	}
	var p pattern
	for _, part := range t {
		if part.variable != nil {
			if values := part.variable(r); len(values) == 1 {
				part.fixed = pattern(values[0])
			} else if part.fixed == nil {
				return nil, false
			}
		}
		p = append(p, part.fixed...)
	}
	return p, true
}

func (t template) matches(r *Request, s string) bool {
	p, ok := t.expand(r)
	return ok && p.matches(s)
}
