package linearize

import (
	"hash/maphash"
	"slices"

	"example.com/varve/internal/format/meta"
)

// version is a version in the model. Its ID is "" until somebody has seen it.
type version struct {
	Version
	held bool
}

// state is one key. Steps copy versions before they change it.
type state struct {
	versions   []version // newest first
	versioning meta.Versioning
	dropped    bool
}

func (s *state) equal(other state) bool {
	return s.versioning == other.versioning && s.dropped == other.dropped && slices.Equal(s.versions, other.versions)
}

var seed = maphash.MakeSeed()

func (s *state) hash() uint64 {
	var h maphash.Hash
	h.SetSeed(seed)
	for _, v := range s.versions {
		h.WriteString(v.ID)
		h.WriteString(v.Tag)
	}
	return h.Sum64()
}

// step applies op, and reports whether it could have ended as it did.
func (s *state) step(op *Op) bool {
	s.versions = slices.Clone(s.versions)
	if s.dropped && !op.reads() {
		return op.Outcome == Unknown || op.Kind == SetVersioning || op.Kind == DropBucket
	}
	outcome, shown := s.apply(op)
	if op.Outcome == Unknown {
		return len(op.Saw) == 0 || len(shown) == 1 && s.fits(&shown[0], op.Saw[0])
	}
	if outcome != op.Outcome || len(op.Saw) != len(shown) && (op.reads() || len(op.Saw) > 0) {
		return false
	}
	for i, saw := range op.Saw {
		if !s.fits(&shown[i], saw) {
			return false
		}
	}
	return true
}

// fits reports whether v can be what was seen, and learns its id if so.
func (s *state) fits(v *version, saw Version) bool {
	if v.ID == "" && saw.ID != "" && saw.ID != meta.NullID && s.find(saw.ID) < 0 {
		v.ID = saw.ID
	}
	agree := func(have, seen string) bool { return seen == "" || have == seen }
	return v.Marker == saw.Marker && agree(v.ID, saw.ID) && agree(v.Data, saw.Data) && agree(v.Tag, saw.Tag)
}

// find returns the index of a version, or for "" of the latest; -1 if none.
func (s *state) find(id string) int {
	return slices.IndexFunc(s.versions, func(v version) bool { return id == "" || v.ID == id })
}

// apply returns op's outcome, and the versions that its answer shows.
func (s *state) apply(op *Op) (Outcome, []version) {
	var target []version // empty, or the one that op addresses
	at := s.find(op.ID)
	if at >= 0 {
		target = s.versions[at : at+1]
	}
	exists := at >= 0 && !target[0].Marker
	var data string
	if exists {
		data = target[0].Data
	}

	switch op.Kind {
	case Put:
		if op.IfAbsent && exists || op.IfMatch != "" && op.IfMatch != data {
			return Refused, nil
		}
		return s.add(Version{Data: op.Data, Tag: NoTag})
	case Append:
		if s.versioning != meta.Unversioned || len(data) != op.Offset {
			return Refused, nil
		} else if exists {
			return s.add(Version{Data: data + op.Data, Tag: target[0].Tag})
		}
		return s.add(Version{Data: op.Data, Tag: NoTag})
	case Delete:
		switch {
		case op.ID == "" && s.versioning != meta.Unversioned:
			return s.add(Version{Marker: true, Tag: NoTag})
		case at < 0:
			return Absent, nil
		case target[0].held:
			return Refused, nil
		}
		removed := slices.Clone(target)
		s.versions = slices.Delete(s.versions, at, at+1)
		return OK, removed
	case List:
		if !exists {
			return OK, nil
		}
		return OK, target
	case ListVersions:
		return OK, s.versions
	case SetVersioning:
		s.versioning = meta.Versioning(op.Data)
		return OK, nil
	case DropBucket:
		s.dropped = len(s.versions) == 0
		if !s.dropped {
			return Refused, nil
		}
		return OK, nil
	case Get, Revive, Tag, Hold:
	}

	switch {
	case !exists:
		return Absent, target
	case op.Kind == Revive:
		return s.add(Version{Data: data, Tag: target[0].Tag})
	case op.Kind == Tag:
		target[0].Tag = op.Data
	case op.Kind == Hold:
		target[0].held = op.Data == string(meta.HoldOn)
	}
	return OK, target
}

func (s *state) add(v Version) (Outcome, []version) {
	if s.versioning != meta.Enabled {
		v.ID = meta.NullID
		if at := s.find(meta.NullID); at >= 0 && s.versions[at].held {
			return Refused, nil
		} else if at >= 0 {
			s.versions = slices.Delete(s.versions, at, at+1)
		}
	}
	s.versions = slices.Insert(s.versions, 0, version{Version: v})
	return OK, s.versions[:1]
}
