package lease

// TryTake returns a ticket if the lease has one to give without a renewal, and
// nil otherwise.
func (k *Keeper) TryTake() *Ticket {
	t, _ := k.take()
	return t
}
