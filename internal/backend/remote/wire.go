package remote

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"net"

	"github.com/fxamacker/cbor/v2"

	"example.com/varve/internal/format/codec"
	"example.com/varve/rados"
)

// A connection carries one call at a time: a request, then a response. Object
// data travels beside the message, so that it is not copied to be encoded.
//
//	+--------------------+-----------------+----------------+------+
//	| length of message  | length of data  | message (CBOR) | data |   lengths: 4 bytes, big-endian
//	+--------------------+-----------------+----------------+------+
const maxPart = 2 * rados.MaxObject

// request has one field set, besides Name.
type request struct {
	Name    string         `cbor:",omitempty"`
	Hello   *Role          `cbor:",omitempty"`
	Read    *rados.ReadOp  `cbor:",omitempty"`
	Write   *rados.WriteOp `cbor:",omitempty"` // its Data is nil or empty
	List    *listing       `cbor:",omitempty"`
	Compact bool           `cbor:",omitempty"`
	Verify  *string        `cbor:",omitempty"` // the cursor
	Files   bool           `cbor:",omitempty"`
}

type listing struct {
	Cursor string
	Limit  int
}

type response struct {
	Failure *failure      `cbor:",omitempty"`
	Result  *rados.Result `cbor:",omitempty"`
	Names   []string      `cbor:",omitempty"`
	Next    string        `cbor:",omitempty"`

	Verification *rados.Verification `cbor:",omitempty"`
}

func (r *response) err() error {
	if r.Failure == nil {
		return nil
	}
	return r.Failure
}

// classes are the errors that keep their identity on the way. Append only.
var classes = []error{
	errMoved, rados.ErrUnknown, rados.ErrNotFound, rados.ErrExists, rados.ErrGuard, rados.ErrNewer, rados.ErrOlder,
	rados.ErrInvalid, rados.ErrNameTooLong, rados.ErrTooLarge, rados.ErrNoSpace, rados.ErrUnavailable, codec.ErrCorrupt,
}

// failure is an error of the host's.
type failure struct {
	Class   int // in classes, or -1
	Message string
}

func newFailure(err error) *failure {
	if err == nil {
		return nil
	}
	for i, class := range classes {
		if errors.Is(err, class) {
			return &failure{i, err.Error()}
		}
	}
	return &failure{-1, err.Error()}
}

func (f *failure) Error() string { return f.Message }

func (f *failure) Unwrap() error {
	if f.Class < 0 || f.Class >= len(classes) {
		return nil
	}
	return classes[f.Class]
}

// The options are valid, so there are no errors. A field that only the sender
// knows is refused, because a write without its guard would do harm.
var (
	encoder, _ = cbor.EncOptions{String: cbor.StringToByteString}.EncMode()
	decoder, _ = cbor.DecOptions{
		ByteStringToString:  cbor.ByteStringToStringAllowed,
		MaxArrayElements:    math.MaxInt32,
		MaxMapPairs:         math.MaxInt32,
		ExtraReturnErrors:   cbor.ExtraDecErrorUnknownField,
		FieldNameByteString: cbor.FieldNameByteStringAllowed,
	}.DecMode()
)

var errVersionMismatch = errors.New("the two processes do not understand each other; run one version of varve")

type conn struct {
	net.Conn
	in *bufio.Reader
}

func newConn(c net.Conn) *conn { return &conn{Conn: c, in: bufio.NewReader(c)} }

// drop closes c. Nothing is buffered, so an error would tell nothing.
func (c *conn) drop() { _ = c.Close() }

func (c *conn) send(message any, data []byte) error {
	encoded, err := encoder.Marshal(message)
	if err != nil {
		return err
	}
	if len(encoded) > maxPart || len(data) > maxPart {
		return rados.ErrTooLarge
	}
	header := binary.BigEndian.AppendUint64(nil, uint64(len(encoded))<<32|uint64(len(data)))
	parts := net.Buffers{header, encoded}
	if len(data) > 0 {
		parts = append(parts, data)
	}
	_, err = parts.WriteTo(c.Conn)
	return err
}

// receive decodes the next message, and returns its data, in buffer if it fits.
func (c *conn) receive(message any, buffer []byte) ([]byte, error) {
	var header [8]byte
	if _, err := io.ReadFull(c.in, header[:]); err != nil {
		return nil, err
	}
	size, dataSize := int(binary.BigEndian.Uint32(header[:])), int(binary.BigEndian.Uint32(header[4:]))
	if size > maxPart || dataSize > maxPart {
		return nil, errVersionMismatch
	}
	if cap(buffer) < dataSize {
		buffer = make([]byte, dataSize)
	}
	encoded, data := make([]byte, size), buffer[:dataSize]
	for _, part := range [][]byte{encoded, data} {
		if _, err := io.ReadFull(c.in, part); err != nil {
			return nil, err
		}
	}
	if err := decoder.Unmarshal(encoded, message); err != nil {
		return nil, fmt.Errorf("%w: %w", errVersionMismatch, err)
	}
	return data, nil
}
