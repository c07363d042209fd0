package option

import (
	"slices"
	"strings"
	"time"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

// MaxUserMetadata bounds the user's metadata: the names without their prefix, and the values.
const MaxUserMetadata = 2 << 10

// StorageClass is the only one there is.
const StorageClass = "STANDARD"

// StorageClasses are those that AWS has.
var StorageClasses = strings.Fields(`
	STANDARD REDUCED_REDUNDANCY STANDARD_IA ONEZONE_IA INTELLIGENT_TIERING GLACIER GLACIER_IR DEEP_ARCHIVE
	OUTPOSTS SNOW EXPRESS_ONEZONE FSX_OPENZFS FSX_ONTAP AWS_BACKUP_WARM AWS_BACKUP_LOW_COST_WARM`)

// Header returns the value of a stored header, or "".
func (d *Description) Header(name string) string {
	if i := slices.IndexFunc(d.Headers, func(f meta.Field) bool { return f.Name == name }); i >= 0 {
		return d.Headers[i].Value
	}
	return ""
}

// IsUserMetadata reports whether a stored header is one of the user's own.
func IsUserMetadata(f meta.Field) bool { return strings.HasPrefix(f.Name, UserPrefix) }

// Locks reports whether d asks for a retention or says anything of a legal hold.
func (d *Description) Locks() bool { return d.Retention.Mode != "" || d.LegalHold != "" }

func (p *parser) storedHeader(f field) error {
	if f.text != "" {
		p.Object.Headers = append(p.Object.Headers, meta.Field{Name: f.name, Value: f.text})
	}
	return nil
}

// SplitChunked returns a Content-Encoding without "aws-chunked", which describes the request
// and not the object, and whether it had that.
func SplitChunked(encoding string) (rest string, chunked bool) {
	codings := strings.Split(encoding, ",")
	kept := slices.DeleteFunc(codings, func(coding string) bool { return strings.EqualFold(strings.TrimSpace(coding), "aws-chunked") })
	return strings.TrimSpace(strings.Join(kept, ",")), len(kept) < len(codings)
}

func (p *parser) contentEncoding(f field) error {
	f.text, _ = SplitChunked(f.text)
	return p.storedHeader(f)
}

func (p *parser) userMetadata(f field) error {
	p.userBytes += len(f.name) - len(UserPrefix) + len(f.text)
	p.Object.Headers = append(p.Object.Headers, meta.Field{Name: f.name, Value: f.text})
	return nil
}

func (p *parser) storageClass(f field) error {
	p.Object.StorageClass = f.text
	switch {
	case f.text == StorageClass:
		return nil
	case slices.Contains(StorageClasses, f.text):
		return s3err.Unbuilt("A storage class other than " + StorageClass)
	}
	return s3err.InvalidStorageClass.Errorf("The only storage class is %s.", StorageClass).With("StorageClassRequested", f.text)
}

// IsLockMode reports whether mode is one of S3's.
func IsLockMode(mode meta.LockMode) bool { return mode == meta.Governance || mode == meta.Compliance }

// IsHold reports whether hold is one of S3's.
func IsHold(hold meta.LegalHold) bool { return hold == meta.HoldOn || hold == meta.HoldOff }

func (p *parser) lockMode(f field) error {
	p.Object.Retention.Mode = meta.LockMode(f.text)
	if !IsLockMode(p.Object.Retention.Mode) {
		return f.invalid("must be GOVERNANCE or COMPLIANCE").Worded("Unknown wormMode directive.")
	}
	return nil
}

func (p *parser) legalHold(f field) error {
	p.Object.LegalHold = meta.LegalHold(f.text)
	if !IsHold(p.Object.LegalHold) {
		return f.invalid("must be ON or OFF").Worded("Legal Hold must be either of 'ON' or 'OFF'")
	}
	return nil
}

func (p *parser) retainUntil(f field) (err error) {
	p.Object.Retention.Until, err = ParseUntil(f.name, f.text, p.request.Now)
	return err
}

// ParseUntil parses the end of a retention. It keeps milliseconds, since answers show no more.
func ParseUntil(name, text string, now time.Time) (meta.Time, error) {
	until, err := ParseDate(name, text)
	until = until.Truncate(time.Millisecond)
	switch {
	case err != nil:
		return 0, err
	case !until.After(now):
		return 0, s3err.Argument(name, text, "must be in the future").Worded("The retain until date must be in the future!")
	case !meta.TimeOf(until).Std().Equal(until):
		return 0, s3err.Argument(name, text, "must be before April 2262")
	}
	return meta.TimeOf(until), nil
}

func (p *parser) finishDescription() error {
	d := &p.Object
	sortFields(d.Headers)
	if p.userBytes > MaxUserMetadata {
		return s3err.MetadataTooLarge.Errorf("The user metadata has %d bytes, and at most %d are allowed.", p.userBytes, MaxUserMetadata)
	}
	if (d.Retention.Mode == "") != (d.Retention.Until == 0) {
		return s3err.InvalidArgument.Errorf("%s and x-amz-object-lock-mode must both be supplied", retainUntilHeader)
	}
	return p.formTags()
}

func sortFields(fields []meta.Field) {
	slices.SortFunc(fields, func(a, b meta.Field) int { return strings.Compare(a.Name, b.Name) })
}
