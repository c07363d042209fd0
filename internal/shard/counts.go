package shard

// Counts sums up the rows about keys. They change in the write that changes
// the rows, so they are exact.
type Counts struct {
	Rows         int64 `cbor:"1,keyasint,omitempty"`
	Objects      int64 `cbor:"2,keyasint,omitempty"` // current ones
	Bytes        int64 `cbor:"3,keyasint,omitempty"`
	Versions     int64 `cbor:"4,keyasint,omitempty"` // current or not, without markers
	VersionBytes int64 `cbor:"5,keyasint,omitempty"`
	Markers      int64 `cbor:"6,keyasint,omitempty"`
	Uploads      int64 `cbor:"7,keyasint,omitempty"`
	UploadBytes  int64 `cbor:"8,keyasint,omitempty"`
	Pending      int64 `cbor:"9,keyasint,omitempty"` // keys with an untrimmed journal
	Garbage      int64 `cbor:"10,keyasint,omitempty"`
	Emptied      int64 `cbor:"11,keyasint,omitempty"`
}

// Add adds other, times times.
func (c *Counts) Add(other Counts, times int64) {
	c.Rows += times * other.Rows
	c.Objects += times * other.Objects
	c.Bytes += times * other.Bytes
	c.Versions += times * other.Versions
	c.VersionBytes += times * other.VersionBytes
	c.Markers += times * other.Markers
	c.Uploads += times * other.Uploads
	c.UploadBytes += times * other.UploadBytes
	c.Pending += times * other.Pending
	c.Garbage += times * other.Garbage
	c.Emptied += times * other.Emptied
}

// Held is the number of versions and markers.
func (c *Counts) Held() int64 { return c.Versions + c.Markers }

// Census is a shard's header, and what its rows came to at the same moment.
type Census struct {
	*Header
	// Found is exact for versions, markers and parts, and may leave other rows out.
	Found Counts
}

// Lacking reports whether the shard has lost rows of versions or parts.
func (c *Census) Lacking() bool {
	return c.Found.Versions < c.Counts.Versions || c.Found.UploadBytes < c.Counts.UploadBytes
}
