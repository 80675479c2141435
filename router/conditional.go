package router

import (
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/mel"
)

// Every outcome of the footprints that need the request is judged in advance.
// These bound that work: for one region, and for one dCDN.
const (
	maxRequestTests = 8
	maxVariants     = 1 << 17
)

// conditional picks a verdict by the footprints that only the request can settle.
type conditional struct {
	targets []*footprint.Coverage // best first; the first that matches picks the row
	others  []*footprint.Coverage // each is one bit of the column
	rows    [][]verdict
}

func (c *conditional) settle(r *Request, client netip.Addr) verdict {
	env := &mel.Env{Client: client, Host: r.Host}
	if r.Mode == HTTP {
		env.Method, env.URI, env.Header, env.Scheme = r.Method, r.URI, r.Header, "http"
		if r.Method == "" {
			env.Method = "GET"
		}
		if r.Secure {
			env.Scheme = "https"
		}
	}
	row, column := 0, 0
	for row < len(c.targets) && !c.targets[row].Match(env) {
		row++
	}
	for bit, coverage := range c.others {
		column |= one(coverage.Match(env)) << bit
	}
	return c.rows[row][column]
}

func isOpen(h hold) bool { return h.maybe }

// decideRegion gives the verdict for a region, which may wait on the request.
func (j *judge) decideRegion(holds []hold) verdict {
	targets, others := j.split(holds)
	if j.want.mode == DNS {
		// The requests that follow a DNS answer may well be the ones that the limit means.
		j.assumeLimits(others)
	}
	openTargets := slices.IndexFunc(targets, func(h hold) bool { return !h.maybe })
	if openTargets < 0 {
		openTargets = len(targets)
	}
	open := slices.DeleteFunc(slices.Clone(others), func(h hold) bool { return !h.maybe })
	if openTargets == 0 && len(open) == 0 {
		return j.decide(targets, others)
	}
	if len(open) > maxRequestTests || j.variants+(openTargets+1)<<len(open) > maxVariants {
		return j.decideCautiously(targets, others)
	}
	j.variants += (openTargets + 1) << len(open)

	c := &conditional{targets: j.coverages(targets[:openTargets]), others: j.coverages(open)}
	var anyOffer bool
	for row := range openTargets + 1 {
		verdicts := make([]verdict, 1<<len(open))
		for column := range verdicts {
			verdicts[column] = j.decide(targets[row:], slices.DeleteFunc(slices.Clone(others), func(h hold) bool {
				return h.maybe && column>>slices.Index(open, h)&1 == 0
			}))
			anyOffer = anyOffer || verdicts[column].offer != nil
		}
		c.rows = append(c.rows, verdicts)
	}
	if !anyOffer {
		return c.rows[0][len(c.rows[0])-1]
	}
	return verdict{offer: &offer{conditional: c}}
}

// decideCautiously treats the open footprints as ones that cannot be evaluated.
func (j *judge) decideCautiously(targets, others []hold) verdict {
	j.report.Warnf("too many footprints need the request (the limits are %d beside the targets for one client, and %d combinations): "+
		"they cover nobody, and their limits bind everybody", maxRequestTests, maxVariants)
	j.assumeLimits(others)
	return j.decide(slices.DeleteFunc(targets, isOpen), slices.DeleteFunc(others, isOpen))
}

// assumeLimits makes the limits that wait on the request bind whatever it is.
func (j *judge) assumeLimits(holds []hold) {
	for i, h := range holds {
		if h.maybe && j.capabilities[h.capability].Type == fci.TypeCapacityLimits {
			holds[i].maybe, holds[i].assumed = false, true
		}
	}
}

func (j *judge) coverages(holds []hold) []*footprint.Coverage {
	var coverages []*footprint.Coverage
	for _, h := range holds {
		coverages = append(coverages, j.layout.coverages[h.capability])
	}
	return coverages
}
