package lifecycle

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"example.com/varve/internal/format/meta"
	"example.com/varve/internal/s3/s3err"
)

func inXML(filter, action string, rules int) []byte {
	rule := "<Rule><Filter>" + filter + "</Filter><Status>Enabled</Status>" + action + "</Rule>"
	return []byte("<LifecycleConfiguration>" + strings.Repeat(rule, rules) + "</LifecycleConfiguration>")
}

const oneDay = "<Expiration><Days>1</Days></Expiration>"

var hugeTag = inXML("<Tag><Key>k</Key><Value>"+strings.Repeat(`"`, 250_000)+"</Value></Tag>", oneDay, 1)

func TestEdgesOfADocument(t *testing.T) {
	widest := "<Tag><Key>" + strings.Repeat("é", maxTagKey) + "</Key><Value>" + strings.Repeat("é", maxTagValue) + "</Value></Tag>"
	for name, c := range map[string]struct {
		doc  []byte
		want error
	}{
		"the most rules": {inXML("", oneDay, maxRules), nil},
		"one more":       {inXML("", oneDay, maxRules+1), s3err.MalformedXML},
		"the widest tag": {inXML(widest, oneDay, 1), nil},
		"a huge tag":     {hugeTag, s3err.InvalidRequest},
		"an empty size":  {inXML("<ObjectSizeGreaterThan/>", oneDay, 1), s3err.MalformedXML},
		"an empty flag":  {inXML("", "<Expiration><ExpiredObjectDeleteMarker/></Expiration>", 1), s3err.MalformedXML},
	} {
		if _, err := Parse(c.doc); !errors.Is(err, c.want) || len(fmt.Sprint(err)) > 200 {
			t.Errorf("%s: got %.300v, want %v", name, err, c.want)
		}
	}
}

func TestATagThatRelease1StoredStillLoads(t *testing.T) {
	if r, err := Load(string(hugeTag), 0); err != nil || len(r.Prefixes()) != 1 {
		t.Errorf("got %q and %v", r.Prefixes(), err)
	}
}

// A rule expires what meets all parts of its filter, and nothing else.
func FuzzFilter(f *testing.F) {
	f.Add("logs/", "logs/a", "red", "red", int64(1), int64(2))
	f.Add("]]>&", "]]>", `"`, "'", int64(0), int64(0))
	f.Fuzz(func(t *testing.T, prefix, key, wanted, tagged string, above, size int64) {
		c := Config{document{Rules: []rule{{
			Status: enabled, Expiration: &expiration{Days: new(int32(1))},
			Filter: &filter{bounds: bounds{Prefix: &prefix, ObjectSizeGreaterThan: &above}, Tag: &tag{"k", wanted}},
		}}}}
		if _, err := Parse([]byte(c.String())); err != nil || strings.Contains(c.String(), "\uFFFD") || size > meta.MaxObjectSize {
			return
		}
		r, err := Load(c.String(), 0)
		_, got := r.Current(key, object(size, meta.Field{Name: "k", Value: tagged}))
		if want := strings.HasPrefix(key, prefix) && wanted == tagged && size > above; err != nil || got != want {
			t.Errorf("%s: got %v and %v, want %v", c.String(), got, err, want)
		}
	})
}

func BenchmarkCostlyDocuments(b *testing.B) {
	for name, doc := range map[string][]byte{
		"empty rules": []byte("<LifecycleConfiguration>" + strings.Repeat("<Rule/>", MaxSize/8) + "</LifecycleConfiguration>"),
		"empty tags":  inXML("<And>"+strings.Repeat("<Tag/>", MaxSize/7)+"</And>", oneDay, 1),
		"long rules":  inXML("<Prefix>"+strings.Repeat(`"`, 900)+"</Prefix>", oneDay, maxRules),
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(int64(len(doc)))
			for b.Loop() {
				_, _ = Parse(doc)
			}
		})
	}
}

// Every rule covers the version, and has as many tags as a version can.
func BenchmarkCostlyExpirationHeader(b *testing.B) {
	var filter strings.Builder
	v := object(1)
	for i := range 10 {
		fmt.Fprintf(&filter, "<Tag><Key>%030d</Key><Value>v</Value></Tag>", i)
		v.Attrs.Tags = append(v.Attrs.Tags, meta.Field{Name: fmt.Sprintf("%030d", i), Value: "v"})
	}
	stored := string(inXML("<And>"+filter.String()+"</And>", "<Expiration><Date>2030-01-01T00:00:00Z</Date></Expiration>", maxRules))
	for b.Loop() {
		if r, err := Load(stored, 0); err != nil || r.ExpirationHeader("k", v) == "" {
			b.Fatal("no rule applies", err)
		}
	}
}
