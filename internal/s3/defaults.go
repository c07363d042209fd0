package s3

import (
	"encoding/xml"
	"net/http"

	"example.com/varve/internal/s3/s3err"
	"example.com/varve/internal/s3/xmlsafe"
)

// This file serves the settings that no bucket has here. Tools read every setting of a bucket,
// and reset the ones that they do not want, so those requests get the answers of a new bucket
// on AWS. Only turning a setting on is refused.

func showDefault(root, content string) func(*request) error {
	return func(q *request) error {
		d := newDocument(root)
		d.raw(content)
		return q.replyXML(http.StatusOK, d)
	}
}

func neverSet(absent s3err.Code) func(*request) error {
	return func(*request) error { return absent }
}

func listNothing(root string) func(*request) error {
	return func(q *request) error {
		if q.options.ConfigurationID != "" {
			return s3err.NoSuchConfiguration
		}
		return showDefault(root, "<IsTruncated>false</IsTruncated>")(q)
	}
}

func (q *request) deleteNothing() error { return q.reply(http.StatusNoContent) }

func (q *request) putLogging() error { return q.putEmpty("BucketLoggingStatus", "Access logging") }

func (q *request) putNotification() error {
	return q.putEmpty("NotificationConfiguration", "Notification of events")
}

// putEmpty accepts a document with nothing in it.
func (q *request) putEmpty(root, feature string) error {
	var doc struct {
		XMLName  xml.Name
		Elements []struct{} `xml:",any"`
	}
	body, err := q.readBody(maxDocument)
	if err == nil {
		err = xmlsafe.Unmarshal(body, &doc)
	}
	switch {
	case err != nil:
		return err
	case doc.XMLName.Local != root:
		return s3err.MalformedXML.Errorf("The document must be a %s.", root)
	case len(doc.Elements) > 0:
		return s3err.Unbuilt(feature)
	}
	return q.reply(http.StatusOK)
}

func (q *request) putPayment() error {
	var doc struct {
		XMLName xml.Name `xml:"RequestPaymentConfiguration"`
		Payer   string
	}
	if err := q.readXML(&doc); err != nil {
		return err
	}
	switch doc.Payer {
	case "BucketOwner":
		return q.reply(http.StatusOK)
	case "Requester":
		return s3err.Unbuilt("Requester pays")
	}
	return s3err.MalformedXML.Errorf("Payer must be BucketOwner or Requester.")
}
