package history

import (
	"bufio"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
)

// Spool keeps a plan of any size in a temporary file, so that what is applied
// is what was shown. It is not safe for concurrent use.
type Spool struct {
	file    *os.File
	buffer  *bufio.Writer
	encoder *gob.Encoder
}

// NewSpool returns an empty Spool. Its file is unlinked at once, so it is not left behind even
// if the process is killed.
func NewSpool() (*Spool, error) {
	file, err := os.CreateTemp("", "varve-plan-")
	if err != nil {
		return nil, fmt.Errorf("make a file for the plan (TMPDIR says where): %w", err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	buffer := bufio.NewWriter(file)
	return &Spool{file: file, buffer: buffer, encoder: gob.NewEncoder(buffer)}, nil
}

// Add appends a step.
func (s *Spool) Add(step Step) error { return s.encoder.Encode(step) }

// Each visits the steps in order. No step may be added afterwards.
func (s *Spool) Each(visit func(Step) error) error {
	if err := s.buffer.Flush(); err != nil {
		return err
	}
	if _, err := s.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	for decoder := gob.NewDecoder(s.file); ; {
		var step Step
		if err := decoder.Decode(&step); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := visit(step); err != nil {
			return err
		}
	}
}

// Close gives the file's space back.
func (s *Spool) Close() error { return s.file.Close() }
