package bench

import (
	"bytes"
	"context"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"slices"
	"sync"
)

// maxPage bounds the XML of one page of 1,000 entries.
const maxPage = 16 << 20

// A listing is how one of the list operations is asked for and paged.
type listing struct {
	name, value string            // the query parameter that selects it
	resume      map[string]string // for each parameter of the next request, the element of this page that gives it
}

var (
	objectListing  = listing{"list-type", "2", map[string]string{"continuation-token": "NextContinuationToken"}}
	versionListing = listing{"versions", "", map[string]string{"key-marker": "NextKeyMarker", "version-id-marker": "NextVersionIdMarker"}}
)

// List has each client page through the bucket with ListObjectsV2, and checks
// that it holds exactly the keys that Put wrote.
func (w Workload) List(ctx context.Context) (Result, error) {
	return w.checkListing(ctx, objectListing, slices.Compact(w.sortedKeys()))
}

// ListVersions is List with ListObjectVersions. It must come before Delete.
func (w Workload) ListVersions(ctx context.Context) (Result, error) {
	keys := w.sortedKeys()
	if !w.Versioned {
		keys = slices.Compact(keys)
	}
	return w.checkListing(ctx, versionListing, keys)
}

// CheckWritten reads back all that Put wrote, and checks that each PUT made a version.
func (w Workload) CheckWritten(ctx context.Context) error {
	if _, err := w.Get(ctx); err != nil {
		return err
	}
	w.Clients = 1
	_, err := w.ListVersions(ctx)
	return err
}

// CheckDeleted checks that Delete has left no key in the listing.
func (w Workload) CheckDeleted(ctx context.Context) error {
	w.Clients = 1
	_, err := w.checkListing(ctx, objectListing, nil)
	return err
}

func (w Workload) sortedKeys() []string {
	var keys []string
	for n := range w.Objects {
		keys = append(keys, w.key(n))
	}
	slices.Sort(keys)
	return keys
}

func (w Workload) checkListing(ctx context.Context, kind listing, want []string) (Result, error) {
	return w.run(ctx, w.Clients, func(c *client, _ int) error {
		seen := 0
		err := c.list(w.Bucket, kind, func(page []byte) error {
			for _, key := range elements(page, "Key") {
				switch {
				case seen < len(want) && string(key) == want[seen]:
					seen++
				case seen > 0 && string(key) == want[seen-1]:
					return fmt.Errorf("%w: entry %d of the listing repeats %q", ErrWrong, seen+1, key)
				default:
					return fmt.Errorf("%w: entry %d of the listing is %q, which does not belong there", ErrWrong, seen+1, key)
				}
			}
			return nil
		})
		if err == nil && seen < len(want) {
			err = fmt.Errorf("%w: the listing of %s ends after %d of %d entries", ErrWrong, w.Bucket, seen, len(want))
		}
		c.tally.Entries += seen
		return err
	})
}

var pages = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// list hands each page of a bucket's listing to visit.
func (c *client) list(bucket string, kind listing, visit func(page []byte) error) error {
	page, _ := pages.Get().(*bytes.Buffer)
	defer pages.Put(page)
	read := func(body io.Reader) error {
		page.Reset()
		if _, err := page.ReadFrom(io.LimitReader(body, maxPage)); err != nil {
			return err
		}
		return visit(page.Bytes())
	}
	query := url.Values{kind.name: {kind.value}}
	for {
		asked := canonicalQuery(query)
		if err := c.do(request{method: http.MethodGet, path: "/" + bucket, query: asked, read: read}); err != nil {
			return err
		}
		if element(page.Bytes(), "IsTruncated") != "true" {
			return nil
		}
		for parameter, name := range kind.resume {
			query.Set(parameter, element(page.Bytes(), name))
		}
		if canonicalQuery(query) == asked {
			return fmt.Errorf("%w: a truncated listing does not move on", ErrWrong)
		}
	}
}

// elements returns the raw text of each XML element of that name.
func elements(xml []byte, name string) [][]byte {
	var texts [][]byte
	// Searching for the name rather than for "<" skips the other tags at full speed.
	tag := []byte(name + ">")
	for at := 0; ; {
		i := bytes.Index(xml[at:], tag)
		if i < 0 {
			return texts
		}
		opens := at+i > 0 && xml[at+i-1] == '<'
		at += i + len(tag)
		if end := bytes.IndexByte(xml[at:], '<'); opens && end >= 0 {
			texts = append(texts, xml[at:at+end])
		}
	}
}

// element returns the text of the first element of that name, or "".
func element(xml []byte, name string) string {
	if texts := elements(xml, name); len(texts) > 0 {
		return unescape(texts[0])
	}
	return ""
}

func unescape(text []byte) string { return html.UnescapeString(string(text)) }
