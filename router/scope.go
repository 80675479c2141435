package router

// scopeBudget bounds the spans and classes that one compile visits to widen
// scopes. Past it a profile keeps the shared index, whose scopes are true but
// may be narrower than they could be.
const scopeBudget = 1 << 23

// widenScopes gives each DNS profile an index in which neighbours with the same
// candidates are one span, so that a lookup yields the widest true scope. It
// takes the indexes of the last table and returns those of this one.
func (c *compilation) widenScopes(previous map[string]*index) map[string]*index {
	indexes, shared, spent := map[string]*index{}, c.table.partition.index, 0
	for _, pending := range c.pending {
		if pending.mode != DNS || spent > scopeBudget {
			continue
		}
		spent += len(c.table.classes)
		representative, joins := c.table.representatives(&pending.profile)
		if !joins {
			continue
		}
		key := numbersKey(representative)
		if indexes[key] == nil {
			spent += shared.size()
			if indexes[key] = previous[key]; indexes[key] == nil {
				indexes[key] = shared.merged(representative)
			}
		}
		pending.index = indexes[key]
	}
	return indexes
}

// representatives maps each class to the first with the same offers in a
// profile, and reports whether that joins any two.
func (t *Table) representatives(p *profile) (representative []uint32, joins bool) {
	serials, first := map[*offer]uint32{}, map[string]uint32{}
	representative = make([]uint32, len(t.classes))
	var offers []uint32
	for class, entries := range t.classes {
		offers = offers[:0]
		for o := range p.offers(entries) {
			offers = append(offers, numberOf(serials, o, uint32(len(serials))))
		}
		representative[class] = numberOf(first, numbersKey(offers), uint32(class))
	}
	return representative, len(first) < len(t.classes)
}

// numberOf returns the number of key, which is next if the key is new.
func numberOf[K comparable](numbers map[K]uint32, key K, next uint32) uint32 {
	number, known := numbers[key]
	if !known {
		number, numbers[key] = next, next
	}
	return number
}
