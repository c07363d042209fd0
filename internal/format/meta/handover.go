package meta

import "slices"

// HandOver returns the ACL with the user to in each place that from has in it, as the
// owner and in grants. Grants that come to be equal are kept once.
func (a ACL) HandOver(from, to string) ACL {
	if a.Owner == from {
		a.Owner = to
	}
	var grants []Grant
	for _, g := range a.Grants {
		if g.Group == 0 && g.User == from {
			g.User = to
		}
		if g.User != to || !slices.Contains(grants, g) {
			grants = append(grants, g)
		}
	}
	a.Grants = grants
	return a
}
