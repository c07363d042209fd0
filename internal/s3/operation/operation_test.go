package operation

import (
	"net/http"
	"slices"
	"testing"
)

func TestTable(t *testing.T) {
	for i := range All {
		op := &All[i]
		if Find(op.Route) != op {
			t.Errorf("%s shares its route with %s", op.Name, Find(op.Route).Name)
		}
		guarded := slices.ContainsFunc(op.Needs, func(n Need) bool { return n.For == Always })
		if guarded == op.Is(Bucketless|Unsigned) {
			t.Errorf("%s: it always needs an action: %v", op.Name, guarded)
		}
		for _, need := range op.Needs {
			if on := Reaches()[need.Action].On; on != need.On {
				t.Errorf("%s asks for %s on another resource than some other operation", op.Name, need.Action)
			}
			// Such an operation is decided by screening alone, which does not know other keys.
			if op.Scope == Bucket && op.Method != http.MethodPut && op.Method != http.MethodPost && need.Keys&^ListingKeys != 0 {
				t.Errorf("%s supplies keys that nothing judges", op.Name)
			}
		}
	}
}
