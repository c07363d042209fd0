package bench

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"sync"
)

// period is the length after which a payload repeats. It is a prime, so a chunk
// that a server returns in the place of another does not match.
const period = 1_048_573

// noise holds one period of random bytes twice, so a window of up to a period never wraps.
var noise = sync.OnceValue(func() []byte {
	once := make([]byte, period)
	_, _ = rand.NewChaCha8([32]byte{}).Read(once) // it cannot fail
	return append(once, once...)
})

// A payload is the body of the nth object: the noise, repeated, from an offset
// of that object's own. It takes no time to make and no memory to keep.
type payload struct {
	n    int
	size int64
}

// window returns the payload's bytes from at on, a period at most.
func (p payload) window(at int64) []byte {
	start := (int64(p.n)*65_537 + at) % period
	return noise()[start : start+min(p.size-at, period)]
}

func (p payload) WriteTo(w io.Writer) (int64, error) {
	var at int64
	for at < p.size {
		n, err := w.Write(p.window(at))
		at += int64(n)
		if err != nil {
			return at, err
		}
	}
	return at, nil
}

// check reads r to its end, through buf, and fails unless it is the payload.
func (p payload) check(r io.Reader, buf []byte) error {
	for at := int64(0); ; {
		n, err := r.Read(buf)
		if !bytes.HasPrefix(p.window(at), buf[:n]) {
			return fmt.Errorf("%w: the body differs between bytes %d and %d", ErrWrong, at, at+int64(n))
		}
		at += int64(n)
		switch {
		case errors.Is(err, io.EOF) && at < p.size:
			return fmt.Errorf("%w: the body has %d bytes, and %d were written", ErrWrong, at, p.size)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}
