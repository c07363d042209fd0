package cli

import (
	"cmp"
	"context"
	"strconv"

	"github.com/dustin/go-humanize"

	"example.com/varve/internal/cli/term"
	"example.com/varve/internal/gateway"
)

type countsRecord struct {
	Objects            int64 `json:"objects"`  // current ones
	Versions           int64 `json:"versions"` // current and noncurrent, without delete markers
	Bytes              int64 `json:"bytes"`    // of those versions
	CurrentBytes       int64 `json:"current_bytes"`
	NoncurrentVersions int64 `json:"noncurrent_versions"`
	NoncurrentBytes    int64 `json:"noncurrent_bytes"`
	DeleteMarkers      int64 `json:"delete_markers"`
	Uploads            int64 `json:"uploads"`
	UploadBytes        int64 `json:"upload_bytes"`
	Rows               int64 `json:"rows"`
}

func newCountsRecord(c gateway.Counts) countsRecord {
	return countsRecord{
		Objects: c.Objects, CurrentBytes: c.Bytes,
		NoncurrentVersions: c.Noncurrent, NoncurrentBytes: c.NoncurrentBytes,
		Versions: c.Objects + c.Noncurrent, Bytes: c.Bytes + c.NoncurrentBytes,
		DeleteMarkers: c.Markers, Uploads: c.Uploads, UploadBytes: c.UploadBytes, Rows: c.Rows,
	}
}

type shardRecord struct {
	ID   string `json:"id"` // in hexadecimal: 64 bits are too many for a number in JSON
	Low  string `json:"low"`
	High string `json:"high"`
	countsRecord
	Oversized bool `json:"oversized"`
}

type bucketInfoRecord struct {
	bucketRecord
	countsRecord
	Shards []shardRecord `json:"shards"`
}

// ShowBucket prints a bucket's settings, counts and shards.
func ShowBucket(ctx context.Context, s *Session, name string) error {
	b, err := s.bucket(ctx, name)
	if err != nil {
		return err
	}
	info, err := s.gw.Info(ctx, b)
	if err != nil {
		return about(b.Name, err)
	}
	record := bucketInfoRecord{bucketRecord: newBucketRecord(b), countsRecord: newCountsRecord(info.Counts)}
	var rows [][]string
	var warning string
	for _, shard := range info.Shards {
		id := strconv.FormatUint(shard.ID, 16)
		record.Shards = append(record.Shards, shardRecord{
			ID: id, Low: shard.Low, High: shard.High, countsRecord: newCountsRecord(shard.Counts), Oversized: shard.Oversized,
		})
		if shard.Oversized {
			id += " (oversized)"
			warning = "one key's history has outgrown a shard, which cannot split; it keeps working, but remove old versions if you can"
		}
		rows = append(rows, []string{
			id, humanize.Comma(shard.Rows), humanize.Comma(shard.Objects), cmp.Or(shard.Low, "(start)"), cmp.Or(shard.High, "(end)"),
		})
	}
	holding := func(n int64, noun string, size int64) string {
		return term.Count(n, noun) + ", " + term.Size(size)
	}
	err = s.out.Details(record,
		term.Field{Label: "Bucket", Value: b.Name},
		term.Field{Label: "Owner", Value: record.Owner},
		term.Field{Label: "Ownership", Value: record.Ownership},
		term.Field{Label: "Created", Value: term.Time(record.Created)},
		term.Field{Label: "Versioning", Value: record.Versioning},
		term.Field{Label: "Object lock", Value: when(b.Lock.Enabled, "enabled")},
		term.Field{Label: "Replica", Value: when(b.Replica, "yes, read-only")},
		term.Field{Label: "Log retention", Value: FormatDuration(b.Retention())},
		term.Field{Label: "Current", Value: holding(info.Objects, "object", info.Bytes)},
		term.Field{Label: "Noncurrent", Value: holding(info.Noncurrent, "version", info.NoncurrentBytes)},
		term.Field{Label: "Delete markers", Value: humanize.Comma(info.Markers)},
		term.Field{Label: "Incomplete", Value: holding(info.Uploads, "upload", info.UploadBytes)},
		term.Field{Label: "Warning", Value: warning})
	if err != nil {
		return err
	}
	return s.out.Section([]string{"SHARD", "ROWS", "OBJECTS", "FROM", "BELOW"}, rows)
}

// when returns text if it applies, and "" otherwise. Details leaves out a field
// that is empty, and cmp.Or passes over it.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}
