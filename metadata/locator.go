package metadata

import (
	"maps"
	"slices"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/mel"
)

// Locator holds the footprints of location rules as sets of addresses. It fails
// closed: a footprint that cannot be evaluated, and a rule that the Locator was
// not given, match everybody if the rule denies and nobody if it allows.
type Locator struct {
	coverage map[*LocationRule]*footprint.Coverage
	problems []string
}

// NewLocator resolves rules against a database, which may be nil. A named
// footprint is looked up by its URI in what the partners advertise, whatever
// its namespace.
func NewLocator(rules []*LocationRule, resolver *footprint.Resolver, geo *footprint.Geo, partners ...footprint.Context) *Locator {
	l := &Locator{coverage: make(map[*LocationRule]*footprint.Coverage, len(rules))}
	if len(rules) == 0 {
		return l
	}
	ctx := mergeContexts(geo, partners)
	for _, rule := range rules {
		// The resolver would read an empty list as everybody.
		coverage := &footprint.Coverage{Sure: footprint.NewSet(), Maybe: footprint.NewSet(), Unknown: footprint.NewSet()}
		if len(rule.Footprints) > 0 {
			coverage = resolver.Resolve(rule.Footprints, ctx)
		}
		l.coverage[rule] = coverage
		l.problems = append(l.problems, coverage.Problems...)
	}
	slices.Sort(l.problems)
	l.problems = slices.Compact(l.problems)
	return l
}

func mergeContexts(geo *footprint.Geo, partners []footprint.Context) footprint.Context {
	merged := footprint.Context{
		Geo: geo, CombineAny: true,
		Sources: map[string]*footprint.Geo{}, Fetched: map[string]footprint.Named{},
	}
	var addTrees func([]footprint.Named)
	addTrees = func(trees []footprint.Named) {
		for _, named := range trees {
			merged.Fetched[named.URI] = named
			addTrees(named.Children)
		}
	}
	// Backward, so that the first partner to define a URI wins.
	for _, partner := range slices.Backward(partners) {
		maps.Copy(merged.Sources, partner.Sources)
		maps.Copy(merged.Fetched, partner.Fetched)
		for _, namespace := range partner.Namespaces {
			if !namespace.Resource {
				addTrees(namespace.Footprints)
			}
		}
	}
	return merged
}

// Problems lists the footprints that could not be evaluated, and why.
func (l *Locator) Problems() []string { return slices.Clone(l.problems) }

// Coverage returns the clients that one of the Locator's rules matches, or nil
// for another rule.
func (l *Locator) Coverage(rule *LocationRule) *footprint.Coverage {
	if l == nil {
		return nil
	}
	return l.coverage[rule]
}

func (l *Locator) matches(rule *LocationRule, env *mel.Env) bool {
	coverage, client := l.Coverage(rule), env.Client.Unmap()
	switch {
	case coverage == nil || !client.IsValid():
		return rule.Action != actionAllow
	case coverage.Sure.Contains(client), coverage.Maybe.Contains(client) && coverage.Match(env):
		return true
	default:
		return rule.Action != actionAllow && coverage.Unknown.Contains(client)
	}
}
