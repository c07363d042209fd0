// Package linearize checks that what clients saw is linearizable against a
// sequential model of S3 versioning. The simulator and the tests with real
// processes share it.
//
// Keys are independent, so each is checked on its own; a listing counts as a
// read of every key that it covers.
package linearize

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"example.com/varve/internal/format/meta"
)

// Kind is a kind of operation.
type Kind string

// The kinds. The last two concern every key of their bucket, and have no Key.
const (
	Put           Kind = "put"    // Data, under IfAbsent or IfMatch
	Append        Kind = "append" // Data, to an object of Offset bytes
	Revive        Kind = "revive" // the version ID, as a new one
	Delete        Kind = "delete" // the key, or the version ID
	Tag           Kind = "tag"    // gives the version ID, or the current one, Data as its tag
	Hold          Kind = "hold"   // likewise, Data as its legal hold
	Get           Kind = "get"    // the version ID, or the current one
	List          Kind = "list"
	ListVersions  Kind = "list-versions"
	SetVersioning Kind = "versioning" // to Data
	DropBucket    Kind = "drop-bucket"
)

// Outcome is how an operation ended.
type Outcome string

// The outcomes.
const (
	OK      Outcome = "ok"
	Absent  Outcome = "absent"  // no such object; Saw may hold the delete marker
	Refused Outcome = "refused" // by a condition or a lock
	Failed  Outcome = "failed"  // with the promise that nothing changed
	Unknown Outcome = "unknown" // it may take effect at any time from its call, or never
)

// Version is a version as a client saw it. Empty fields were not seen.
type Version struct {
	ID     string // "null" in an unversioned bucket
	Marker bool
	Data   string // the bytes, or anything that identifies them
	Tag    string // NoTag if it was seen to have none
}

// NoTag is the Tag of a version that has not been given one.
const NoTag = "-"

// Op is one operation. Call and Return come from one clock.
type Op struct {
	Client       int
	Bucket, Key  string
	Kind         Kind
	Call, Return int64
	// Landed, if set, is a time by which an Unknown operation had taken effect.
	// It spares the checker a search.
	Landed int64

	ID       string
	Data     string
	Offset   int
	IfAbsent bool
	IfMatch  string // the Data that the current version must have

	Outcome Outcome
	// Saw is the version added, removed or read, or those listed, newest first.
	// A change may leave it out.
	Saw []Version
}

func (op *Op) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "client %d: %s %q", op.Client, op.Kind, op.Key)
	for _, field := range [][2]string{{"id", op.ID}, {"data", op.Data}, {"if-match", op.IfMatch}} {
		if field[1] != "" {
			fmt.Fprintf(&text, " %s=%s", field[0], field[1])
		}
	}
	if op.IfAbsent {
		text.WriteString(" if-absent")
	}
	fmt.Fprintf(&text, " -> %s %v", op.Outcome, op.Saw)
	return text.String()
}

func (op *Op) reads() bool { return op.Kind == Get || op.Kind == List || op.Kind == ListVersions }

// Check returns an error that shows the history of a key that is not
// linearizable, or that cannot be decided within timeout. Every bucket starts
// empty, with the given versioning state.
func Check(ops []Op, start meta.Versioning, timeout time.Duration) error {
	type name struct{ bucket, key string }
	var order []name
	byKey := map[name][]*Op{}
	for i := range ops {
		op := &ops[i]
		if op.Outcome == Failed || op.Outcome == Unknown && op.reads() {
			continue
		}
		n := name{op.Bucket, op.Key}
		byKey[n] = append(byKey[n], op)
		if len(byKey[n]) == 1 && op.Key != "" {
			order = append(order, n)
		}
	}
	model := porcupine.Model{
		Init: func() any { return state{versioning: start} },
		Step: func(s, op, _ any) (bool, any) {
			next := s.(state)
			legal := next.step(op.(*Op))
			return legal, next
		},
		Hash:  func(s any) uint64 { return new(s.(state)).hash() },
		Equal: func(a, b any) bool { return new(a.(state)).equal(b.(state)) },
	}
	for _, n := range order {
		if err := Linearize(model, slices.Concat(byKey[n], byKey[name{bucket: n.bucket}]), timeout); err != nil {
			return fmt.Errorf("key %q of bucket %s: %w", n.key, n.bucket, err)
		}
	}
	return nil
}

// Linearize checks ops against a model whose input is the *Op.
func Linearize(model porcupine.Model, ops []*Op, timeout time.Duration) error {
	operations := make([]porcupine.Operation, len(ops))
	for i, op := range ops {
		operations[i] = porcupine.Operation{Input: op, Call: op.Call, Return: op.Return}
		if op.Outcome == Unknown {
			operations[i].Return = cmp.Or(op.Landed, math.MaxInt64)
		}
	}
	switch porcupine.CheckOperationsTimeout(model, operations, timeout) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return fmt.Errorf("the checker timed out on %d operations", len(ops))
	default:
	}
	// The longest order that works ends near the fault.
	_, info := porcupine.CheckOperationsVerbose(model, operations, timeout)
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) {
			longest = order
		}
	}
	var text strings.Builder
	show := func(i int) { fmt.Fprintf(&text, "\n  [%d, %d] %s", ops[i].Call, ops[i].Return, ops[i]) }
	for _, i := range longest[max(len(longest)-24, 0):] {
		show(i)
	}
	text.WriteString("\nand then none of these fits:")
	var rest []int
	for i := range ops {
		if !slices.Contains(longest, i) {
			rest = append(rest, i)
		}
	}
	slices.SortFunc(rest, func(a, b int) int { return int(ops[a].Call - ops[b].Call) })
	for _, i := range rest[:min(len(rest), 6)] {
		show(i)
	}
	return fmt.Errorf("not linearizable; the longest order ends with%s", text.String())
}
