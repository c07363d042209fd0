package s3

import (
	"net/http"
	"strings"

	"example.com/varve/internal/s3/s3err"
)

// encryptionHeader begins the names of all headers that ask for encryption.
const encryptionHeader = "X-Amz-Server-Side-Encryption"

var errNoEncryption = notImplemented("Server-side encryption")

// missingSubresources are S3's subresources that are not implemented.
var missingSubresources = []string{
	"abac", "accelerate", "analytics", "annotation", "encryption", "intelligent-tiering", "inventory", "logging",
	"metadataAnnotationTable", "metadataConfiguration", "metadataInventoryTable", "metadataJournalTable", "metadataTable",
	"metrics", "notification", "renameObject", "replication", "requestPayment", "restore", "select", "session", "torrent", "website",
}

// checkHeaders refuses headers, or fields of a form, that ask for what is not implemented.
func checkHeaders(header http.Header) error {
	size := 0
	for name, values := range header {
		for _, value := range values {
			size += len(name) + len(value)
		}
		switch {
		case strings.HasPrefix(name, encryptionHeader), strings.HasPrefix(name, copySourceHeader+"-Server-Side-Encryption"):
			return errNoEncryption
		case name == "X-Amz-Bucket-Namespace" && values[0] != "global":
			return notImplemented("A namespace other than the global one")
		case name == "X-Amz-Rename-Source":
			return notImplemented("RenameObject")
		case name == "X-Amz-Mfa":
			return notImplemented("MFA delete")
		case name == "X-Amz-Storage-Class" && values[0] != storageClass:
			return notImplemented("A storage class other than " + storageClass)
		}
	}
	if size > maxHeaders {
		return s3err.RequestHeaderSectionTooLarge.Errorf("The headers have %d bytes, and at most %d are allowed.", size, maxHeaders)
	}
	return nil
}

// refuse fails if the request has one of these headers, which its operation does not honour.
func (q *request) refuse(headers ...string) error {
	for _, name := range headers {
		if q.header(name) != "" {
			return notImplemented(name + " on " + q.op.name)
		}
	}
	return nil
}

// storageClass is the only one there is.
const storageClass = "STANDARD"
