package auth

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

const (
	maxLine          = 4096 // of a chunk's header or a trailer
	maxTrailerLines  = 16
	trailerSignature = "x-amz-trailer-signature"
)

// chunks decodes an aws-chunked body without holding a chunk in memory:
//
//	SIZE[;chunk-signature=HEX] CRLF DATA CRLF   repeated; SIZE is in hex
//	0[;chunk-signature=HEX] CRLF
//	NAME:VALUE CRLF                             those named in x-amz-trailer
//	x-amz-trailer-signature:HEX CRLF            if they are signed
//	CRLF
type chunks struct {
	request  *Request
	source   *bufio.Reader
	declared []string // the names of the trailers

	chain *chain    // nil if the chunks are unsigned
	hash  hash.Hash // of the open chunk, if they are signed

	total     int64  // the sizes of all chunks begun
	left      int64  // of the open chunk
	signature string // of the open chunk
}

func (q *Request) openChunks(h http.Header, chain *chain) error {
	q.Size = -1
	if text := h.Get(decodedLengthHeader); text != "" {
		size, err := strconv.ParseUint(text, 10, 63)
		if err != nil {
			return s3err.InvalidArgument.Errorf("x-amz-decoded-content-length must be a number of bytes.")
		}
		q.Size = int64(size)
	}
	c := &chunks{request: q, source: bufio.NewReaderSize(q.Body, maxLine), chain: chain}
	c.declared = strings.Fields(strings.ReplaceAll(strings.ToLower(h.Get("X-Amz-Trailer")), ",", " "))
	if len(c.declared) > maxTrailerLines {
		return s3err.InvalidRequest.Errorf("x-amz-trailer names more than %d trailers.", maxTrailerLines)
	}
	if chain != nil {
		c.hash = sha256.New()
	}
	q.Body = &whole{source: c}
	return nil
}

func (c *chunks) Read(p []byte) (int, error) {
	if c.left == 0 {
		if err := c.next(); err != nil {
			return 0, err
		}
	}
	n, err := c.source.Read(p[:min(int64(len(p)), c.left)])
	c.left -= int64(n)
	if c.chain != nil {
		c.hash.Write(p[:n])
	}
	return n, early(err)
}

// early converts the error of a read that must not reach the end of the body.
func early(err error) error {
	if errors.Is(err, io.EOF) {
		return s3err.IncompleteBody.Errorf("The body ends before its last chunk.")
	}
	return err
}

// next closes the open chunk and opens another, or returns io.EOF if the body
// has ended well.
func (c *chunks) next() error {
	if c.total > 0 {
		if rest, err := c.line(); err != nil {
			return early(err)
		} else if rest != "" {
			return s3err.IncompleteBody.Errorf("A chunk is longer than it declares.")
		}
		if err := c.checkChunk(); err != nil {
			return err
		}
	}
	if err := c.readHeader(); err != nil || c.left > 0 {
		return err
	}
	if err := c.checkChunk(); err != nil {
		return err
	}
	if c.total < c.request.Size {
		return s3err.IncompleteBody.Errorf("The chunks hold less than x-amz-decoded-content-length.")
	}
	if err := c.readTrailers(); err != nil {
		return err
	}
	return io.EOF
}

// line returns the next line without its end, which the last may lack.
func (c *chunks) line() (string, error) {
	line, err := c.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		return "", s3err.IncompleteBody.Errorf("The body is not aws-chunked: a line is longer than %d bytes.", maxLine)
	}
	return strings.TrimSuffix(strings.TrimSuffix(string(line), "\n"), "\r"), err
}

func (c *chunks) readHeader() error {
	line, err := c.line()
	if err != nil {
		return early(err)
	}
	digits, extension, _ := strings.Cut(line, ";")
	size, err := strconv.ParseUint(digits, 16, 48)
	if err != nil {
		return s3err.IncompleteBody.Errorf("The body is not aws-chunked: a chunk does not start with its size.")
	}
	c.left, c.signature = int64(size), strings.TrimPrefix(extension, "chunk-signature=")
	c.total += c.left
	if c.request.Size >= 0 && c.total > c.request.Size {
		return s3err.IncompleteBody.Errorf("The chunks hold more than x-amz-decoded-content-length.")
	}
	return nil
}

func (c *chunks) checkChunk() error {
	if c.chain == nil {
		return nil
	}
	defer c.hash.Reset()
	return c.chain.checkNext("PAYLOAD", emptySHA256+"\n"+hex.EncodeToString(c.hash.Sum(nil)), c.signature)
}

func (c *chunks) readTrailers() error {
	lines, err := c.rest()
	if err != nil {
		return err
	}
	trailers := make(map[string]string, len(c.declared))
	var signed []byte
	var signature string
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ":")
		name, value = strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)
		if name == trailerSignature {
			signature = value
			continue
		}
		if _, twice := trailers[name]; twice || !slices.Contains(c.declared, name) {
			return s3err.MalformedTrailerError.Errorf("The trailer %.40q is repeated, or not named in x-amz-trailer.", name)
		}
		trailers[name], signed = value, appendLines(signed, name+":"+value)
	}
	if len(trailers) < len(c.declared) {
		return s3err.MalformedTrailerError.Errorf("A trailer that x-amz-trailer names is missing.")
	}
	if c.chain != nil && len(trailers) > 0 {
		if err := c.chain.checkNext("TRAILER", hexSHA256(signed), signature); err != nil {
			return err
		}
	}
	c.request.trailers = trailers
	return nil
}

// rest returns the remaining lines but the empty ones, which clients place differently.
func (c *chunks) rest() ([]string, error) {
	var lines []string
	for range maxTrailerLines {
		line, err := c.line()
		if line != "" {
			lines = append(lines, line)
		}
		if errors.Is(err, io.EOF) {
			return lines, nil
		} else if err != nil {
			return nil, err
		}
	}
	return nil, s3err.MalformedTrailerError.Errorf("More than %d lines follow the last chunk.", maxTrailerLines)
}
