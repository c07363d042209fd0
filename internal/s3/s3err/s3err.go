// Package s3err is the errors that S3 clients are told: a code, an HTTP status
// and a message.
//
// A Code is an error in itself, and the class of every Error made from it.
// Errors are never modified, so they may be shared.
package s3err

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
)

// Code is an S3 error code.
type Code string

// Error is a Code with the particulars of one failure.
type Error struct {
	Code    Code
	Status  int
	Message string
	Details []Detail
}

// Detail is an extra element of an error document.
type Detail struct{ Name, Value string }

func (c Code) Error() string { return c.standard().Error() }

// Status returns the HTTP status that goes with c.
func (c Code) Status() int { return c.standard().Status }

// Errorf returns c with a message that names the cause.
func (c Code) Errorf(format string, args ...any) *Error {
	e := c.standard()
	e.Message = fmt.Sprintf(format, args...)
	return e
}

func (c Code) standard() *Error {
	row, ok := table[c]
	if !ok {
		row.status = http.StatusInternalServerError
	}
	return &Error{Code: c, Status: row.status, Message: row.message}
}

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }
func (e *Error) Unwrap() error { return e.Code }

// With returns a copy of e with one more detail.
func (e *Error) With(name, value string) *Error {
	more := *e
	more.Details = append(slices.Clip(e.Details), Detail{name, value})
	return &more
}

// WithStatus returns a copy of e with another status.
func (e *Error) WithStatus(status int) *Error {
	other := *e
	other.Status = status
	return &other
}

// From finds an Error or a bare Code in err's chain.
func From(err error) (*Error, bool) {
	if e, ok := errors.AsType[*Error](err); ok {
		return e, true
	}
	if code, ok := errors.AsType[Code](err); ok {
		return code.standard(), true
	}
	return nil, false
}
