// Package s3err is the errors that S3 clients are told: a code, an HTTP status
// and a message.
//
// A Code is an error in itself, and the class of every Error made from it.
// Errors are never modified, so they may be shared.
package s3err

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
)

// Code is an S3 error code.
type Code string

// Error is a Code with the particulars of one failure.
type Error struct {
	Code   Code
	Status int
	// Message names the cause.
	Message string
	// Wording is AWS's message for this failure, if it has a fixed one. Clients are then told
	// that, and get Message as advice.
	Wording string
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
	if row, ok := worded[c]; ok {
		return &Error{Code: c, Status: row.status, Message: row.message, Wording: row.message}
	}
	row := general[c]
	return &Error{Code: c, Status: cmp.Or(row.status, http.StatusInternalServerError), Message: row.message}
}

// With returns c with a detail.
func (c Code) With(name, value string) *Error { return c.standard().With(name, value) }

// Argument returns InvalidArgument for the value of a header, parameter or element. The rule
// continues the sentence that the name begins.
func Argument(name, value, rule string) *Error {
	return InvalidArgument.Errorf("%s %s.", name, rule).With("ArgumentName", name).With("ArgumentValue", value)
}

// Unbuilt returns NotImplemented for a feature.
func Unbuilt(feature string) *Error { return NotImplemented.Errorf("%s is not implemented.", feature) }

func (e *Error) Error() string { return string(e.Code) + ": " + e.Message }
func (e *Error) Unwrap() error { return e.Code }

// With returns a copy of e with one more detail.
func (e *Error) With(name, value string) *Error {
	more := *e
	more.Details = append(slices.Clip(e.Details), Detail{name, value})
	return &more
}

// Worded returns a copy of e with the message that AWS gives in this case.
func (e *Error) Worded(wording string) *Error {
	other := *e
	other.Wording = wording
	return &other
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
