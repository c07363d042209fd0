package lease

// TryTake returns a reservation if the lease has one to give without a renewal, and
// nil otherwise.
func (k *Holder) TryTake() *Reservation {
	t, _ := k.take()
	return t
}
