package scrub

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"example.com/varve/internal/format/codec"
	"example.com/varve/internal/format/names"
	"example.com/varve/rados"
)

// files asks the store to verify its files, if it is of a kind that has any.
func (s *scrubber) files(ctx context.Context) error {
	verifier, ok := s.g.Store.(rados.Verifier)
	if !ok {
		return nil
	}
	named := map[string]bool{}
	for cursor := ""; ; {
		v, err := verifier.Verify(ctx, cursor)
		if err != nil {
			return fmt.Errorf("the store's files: %w", err)
		}
		for _, file := range v.Damaged {
			if named[file.Name] {
				continue
			}
			named[file.Name] = true
			s.report.DamagedFiles++
			if s.FoundFile == nil {
				continue
			}
			if err := s.FoundFile(file); err != nil {
				return err
			}
		}
		cursor = v.Next
		if cursor == "" {
			return nil
		}
		if err := s.Step(ctx, v.Bytes); err != nil {
			return err
		}
	}
}

// locate adds to an error about damage the names of the files that hold the damaged object. It
// takes the first object that the error's text names to be the damaged one.
func (s *scrubber) locate(ctx context.Context, damage error) error {
	verifier, ok := s.g.Store.(rados.Verifier)
	if !ok || !errors.Is(damage, codec.ErrCorrupt) {
		return damage
	}
	for word := range strings.FieldsSeq(damage.Error()) {
		object := strings.TrimSuffix(word, ":")
		if kind := names.Parse(object).Kind; kind == names.KindForeign || kind == names.KindSingle {
			continue
		}
		files, _ := verifier.Files(ctx, object) // the damage is worth reporting without them
		if len(files) == 0 || strings.Contains(damage.Error(), files[0]) {
			break
		}
		return fmt.Errorf("%w (in %s)", damage, strings.Join(files, " or "))
	}
	return damage
}
