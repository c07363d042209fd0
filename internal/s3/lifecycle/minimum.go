package lifecycle

import (
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// MinimumSize is the value of x-amz-transition-default-minimum-object-size. It concerns only
// transitions, so it changes nothing here, but clients expect to read back what they set.
type MinimumSize string

const (
	allClasses    MinimumSize = "all_storage_classes_128K" // the default
	variesByClass MinimumSize = "varies_by_storage_class"
)

// variesNote follows a stored document whose MinimumSize is not the default. It is a comment
// because release 1 refuses an element that it does not know, and sends the stored text to
// clients as it is.
const variesNote = "<!--TransitionDefaultMinimumObjectSize=" + string(variesByClass) + "-->"

// ParseMinimumSize validates the setting. The empty text stands for the default.
func ParseMinimumSize(text string) (MinimumSize, error) {
	switch size := MinimumSize(text); size {
	case "":
		return allClasses, nil
	case allClasses, variesByClass:
		return size, nil
	}
	return "", s3err.InvalidArgument.Errorf("TransitionDefaultMinimumObjectSize must be %s or %s, not %.40q.", allClasses, variesByClass, text)
}

// SetMinimumSize replaces the setting that is stored with the rules.
func (c *Config) SetMinimumSize(size MinimumSize) { c.doc.TransitionDefaultMinimumObjectSize = size }

// Show splits a stored document into the XML to send to a client, and its MinimumSize.
func Show(stored string) (document string, size MinimumSize) {
	if document, found := strings.CutSuffix(stored, variesNote); found {
		return document, variesByClass
	}
	return stored, allClasses
}
