package access

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"example.com/varve/internal/s3/operation"
)

// pattern is a text with wildcards and variables, as the segments between its stars.
//
// Matching never goes back. The first and the last segment have fixed places, and each of the
// others takes the first place that fits. Variables are compared where they stand, so the time
// does not depend on how long the expanded pattern would be.
type pattern []segment

type segment []piece

// piece is a literal text, a "?" or a variable. A variable's value is literal too.
type piece struct {
	text   string // for a variable, its default
	anyOne bool

	variable   *key
	hasDefault bool
}

// compile returns the pattern of a text without variables.
func compile(text string, wildcards bool) pattern { return pattern{nil}.extend(text, wildcards) }

func (p pattern) extend(text string, wildcards bool) pattern {
	for text != "" {
		n := strings.IndexAny(text, "*?")
		switch {
		case n < 0 || !wildcards:
			return p.add(piece{text: text})
		case n > 0:
			p.add(piece{text: text[:n]})
		}
		if text[n] == '?' {
			p.add(piece{anyOne: true})
		} else if len(p) == 1 || p[len(p)-1] != nil { // two stars are one
			p = append(p, nil)
		}
		text = text[n+1:]
	}
	return p
}

func (p pattern) add(next piece) pattern {
	p[len(p)-1] = append(p[len(p)-1], next)
	return p
}

// pattern parses a text that may have variables such as ${aws:username}.
func (p *parser) pattern(text string, wildcards bool) (pattern, error) {
	out := pattern{nil}
	for {
		before, after, found := strings.Cut(text, "${")
		if !found || !p.variables {
			if found {
				p.doubt("it has ${, which begins a variable only if the policy's Version is %s", currentLanguage)
			}
			out = out.extend(text, wildcards)
			p.cost += out.cost()
			return out, nil
		}
		var inside string
		inside, text, found = strings.Cut(after, "}")
		if !found {
			return nil, fmt.Errorf("the variable ${%.80s has no closing brace", after)
		}
		variable, err := p.variable(inside)
		if err != nil {
			return nil, err
		}
		out = out.extend(before, wildcards).add(variable)
	}
}

// variable parses "key", "key, 'default'" or an escaped character.
func (p *parser) variable(inside string) (v piece, err error) {
	if inside == "*" || inside == "?" || inside == "$" {
		return piece{text: inside}, nil
	}
	name, fallback, found := strings.Cut(inside, ",")
	v.text, v.hasDefault = strings.Trim(strings.TrimSpace(fallback), "'"), found
	v.variable, err = p.key(strings.TrimSpace(name))
	return v, err
}

// maxCost bounds the cost of all patterns of a policy. A unit is about one pass over a value.
const maxCost = 1024

// cost is zero for a pattern that need not search.
func (p pattern) cost() int {
	if len(p) < 3 {
		return 0
	}
	cost := 1
	for _, s := range p[1 : len(p)-1] {
		tries := slices.ContainsFunc(s, func(p piece) bool { return p.anyOne }) // it is tried at every place
		for _, piece := range s {
			switch {
			case piece.variable != nil && (tries || piece.variable.family != 0):
				cost += maxCost / 8
			case piece.variable != nil:
				cost += maxCost / 64
			case tries:
				cost += 8 + len(piece.text)/8
			}
		}
	}
	return cost
}

// hasVariable reports whether p has a variable that satisfies is.
func (p pattern) hasVariable(is func(*key) bool) bool {
	for _, s := range p {
		for _, piece := range s {
			if piece.variable != nil && is(piece.variable) {
				return true
			}
		}
	}
	return false
}

// isLiteral reports whether p has neither wildcards nor variables.
func (p pattern) isLiteral() bool {
	return len(p) == 1 && !slices.ContainsFunc(p[0], func(p piece) bool { return p.anyOne || p.variable != nil })
}

func anyKey(*key) bool { return true }

// families returns those of p's variables.
func (p pattern) families() (keys operation.Keys) {
	for _, s := range p {
		for _, piece := range s {
			if piece.variable != nil {
				keys |= piece.variable.family
			}
		}
	}
	return keys
}

// bind replaces the variables by their values. It fails if one has neither a single value nor
// a default, or if the texts are longer than room.
func (s segment) bind(q *question, room int) (segment, bool) {
	bound := s
	for i, p := range s {
		if p.variable != nil {
			if values := p.variable.in(q); len(values) == 1 {
				p.text = values[0][0]
			} else if !p.hasDefault {
				return nil, false
			}
			if &bound[0] == &s[0] {
				bound = slices.Clone(s)
			}
			bound[i] = piece{text: p.text}
		}
		room -= len(p.text)
		if room < 0 {
			return nil, false
		}
	}
	return bound, true
}

func (s segment) join() string {
	if len(s) == 1 {
		return s[0].text
	}
	var text strings.Builder
	for _, p := range s {
		text.WriteString(p.text)
	}
	return text.String()
}

func (s segment) cutPrefix(text string) (rest string, ok bool) {
	for _, p := range s {
		if p.anyOne {
			_, size := utf8.DecodeRuneInString(text)
			text, ok = text[size:], size > 0
		} else {
			text, ok = strings.CutPrefix(text, p.text)
		}
		if !ok {
			return "", false
		}
	}
	return text, true
}

func (s segment) cutSuffix(text string) (rest string, ok bool) {
	for _, p := range slices.Backward(s) {
		if p.anyOne {
			_, size := utf8.DecodeLastRuneInString(text)
			text, ok = text[:len(text)-size], size > 0
		} else {
			text, ok = strings.CutSuffix(text, p.text)
		}
		if !ok {
			return "", false
		}
	}
	return text, true
}

// cutFirst returns what follows the first place where s fits.
func (s segment) cutFirst(text string) (rest string, ok bool) {
	if !slices.ContainsFunc(s, func(p piece) bool { return p.anyOne }) {
		_, rest, ok = strings.Cut(text, s.join())
		return rest, ok
	}
	for i := range text {
		if rest, ok := s.cutPrefix(text[i:]); ok {
			return rest, true
		}
	}
	return "", false
}

// matches needs q only for variables.
func (p pattern) matches(q *question, text string) bool {
	cut := func(s segment, how func(segment, string) (string, bool)) bool {
		s, ok := s.bind(q, len(text))
		if ok {
			text, ok = how(s, text)
		}
		return ok
	}
	if !cut(p[0], segment.cutPrefix) {
		return false
	} else if len(p) == 1 {
		return text == ""
	}
	return cut(p[len(p)-1], segment.cutSuffix) &&
		!slices.ContainsFunc(p[1:len(p)-1], func(s segment) bool { return !cut(s, segment.cutFirst) })
}
