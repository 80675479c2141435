package router

import "slices"

// Rank is a dry run that returns every dCDN that admits the viewer, best first,
// and then the fallback if there is one.
func (t *Table) Rank(r *Request) []Decision { return t.rank(r, true) }

// Offers is [Table.Rank] without regard to capacity.
func (t *Table) Offers(r *Request) []Decision { return t.rank(r, false) }

func (t *Table) rank(r *Request, withRoom bool) (decisions []Decision) {
	var d Decision
	q, list := t.dryQuery(r, &d)
	if q == nil {
		return nil
	}
	for _, offer := range q.inOrder(list) {
		listed := slices.ContainsFunc(decisions, func(d Decision) bool { return d.DCDN == offer.partner.Name })
		if !listed && (!withRoom || q.admits(offer, &d)) {
			decisions = append(decisions, d)
			q.delegate(offer, &decisions[len(decisions)-1])
		}
	}
	if q.fallBack(&d); d.Outcome == Fallback {
		decisions = append(decisions, d)
	}
	return decisions
}

// dryQuery returns a dry run of r with its candidates, or nil for an unknown host.
func (t *Table) dryQuery(r *Request, d *Decision) (*query, []ranked) {
	q := &query{}
	if !t.locate(r, q, d) {
		return nil, nil
	}
	q.dryRun = true
	return q, q.candidates(r, nil, d)
}

// inOrder lists every offer in the order in which choose tries them.
func (q *query) inOrder(list []ranked) []*offer {
	var first, later []*offer
	for i := range list {
		q.promoteBest(list, i, &Decision{})
		for offer := list[i].offer; offer != nil; offer = offer.second {
			if offer.lastResort {
				later = append(later, offer)
			} else {
				first = append(first, offer)
			}
		}
	}
	return append(first, later...)
}
