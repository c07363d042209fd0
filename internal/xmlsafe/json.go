package xmlsafe

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"example.com/varve/internal/s3err"
)

// UnmarshalJSON is UnmarshalStrict for the JSON form in which the aws command
// takes the same documents.
func UnmarshalJSON(data []byte, v any) error {
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	if err := d.Decode(v); err != nil {
		return s3err.InvalidArgument.Errorf("The JSON is not valid: %v.", err)
	}
	if _, err := d.Token(); !errors.Is(err, io.EOF) {
		return s3err.InvalidArgument.Errorf("The JSON is not valid: there is more after the document.")
	}
	// Both codecs put U+FFFD in the place of what they cannot carry.
	if replaced := []byte("\uFFFD"); bytes.Count(Marshal("Document", v), replaced) > bytes.Count(data, replaced) {
		return s3err.InvalidArgument.Errorf("The JSON holds characters that S3's XML cannot.")
	}
	return nil
}
