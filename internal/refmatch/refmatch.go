// Package refmatch matches one address at a time against footprints, slowly and
// plainly, with cidranger for prefixes. Property tests hold the compiled ranges
// against it, so it must share no set code with package footprint.
//
// It takes a database that is present to know every attribute.
package refmatch

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/yl2chen/cidranger"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/mel"
)

// The ranks of footprint.Tier.
const (
	rankCountry     = 1
	rankSubdivision = 2
	rankNetwork     = 3
	ranksPerLevel   = 256
)

// truth is ordered, so that "and" is the minimum and "or" the maximum.
type truth int

const (
	no truth = iota
	unknown
	yes
)

type answer struct {
	truth truth
	rank  int
}

type test func(mel.Env) answer

// Matcher holds one capability's footprints.
type Matcher struct{ test test }

// New prepares a list of footprints.
func New(list []footprint.Footprint, ctx footprint.Context) *Matcher {
	return &Matcher{(&builder{ctx: ctx}).list(list)}
}

// Match reports whether addr is covered, when there is no HTTP request.
func (m *Matcher) Match(addr netip.Addr) bool { return m.MatchRequest(mel.Env{Client: addr}) }

// MatchRequest reports whether a client and its request are covered.
func (m *Matcher) MatchRequest(env mel.Env) bool { return m.answer(env).truth == yes }

// Binds reports whether a limit with these footprints applies to addr.
func (m *Matcher) Binds(addr netip.Addr) bool { return m.answer(mel.Env{Client: addr}).truth != no }

// Rank returns the specificity with which addr is covered, or -1.
func (m *Matcher) Rank(addr netip.Addr) int {
	if result := m.answer(mel.Env{Client: addr}); result.truth == yes {
		return result.rank
	}
	return -1
}

func (m *Matcher) answer(env mel.Env) answer {
	env.Client = env.Client.Unmap()
	return m.test(env)
}

func always(t truth) test { return func(mel.Env) answer { return answer{truth: t} } }

func when(matched bool, rank int) answer {
	if matched {
		return answer{yes, rank}
	}
	return answer{}
}

func allOf(tests []test) test {
	return func(env mel.Env) answer {
		all := answer{truth: yes}
		for _, t := range tests {
			one := t(env)
			all = answer{min(all.truth, one.truth), max(all.rank, one.rank)}
		}
		return all
	}
}

func anyOf(tests []test) test {
	return func(env mel.Env) answer {
		var best answer
		for _, t := range tests {
			one := t(env)
			if best.truth = max(best.truth, one.truth); one.truth == yes {
				best.rank = max(best.rank, one.rank)
			}
		}
		return best
	}
}

type builder struct {
	ctx  footprint.Context
	open []string // the references being followed
}

func (b *builder) list(list []footprint.Footprint) test {
	var v4, v6, others []test
	for _, f := range list {
		switch t := b.footprint(f); f.Type {
		case footprint.TypeIPv4CIDR:
			v4 = append(v4, t)
		case footprint.TypeIPv6CIDR:
			v6 = append(v6, t)
		default:
			others = append(others, t)
		}
	}
	switch {
	case b.ctx.CombineAny && len(list) > 0:
		return anyOf(slices.Concat(v4, v6, others))
	case len(v4) > 0 && len(v6) > 0:
		return allOf(append(others, anyOf([]test{allOf(v4), allOf(v6)})))
	}
	return allOf(slices.Concat(v4, v6, others))
}

func (b *builder) footprint(f footprint.Footprint) test {
	var alternatives []test
	switch f.Type {
	case footprint.TypeIPv4CIDR, footprint.TypeIPv6CIDR:
		prefixes := newTrie()
		prefixes.insert("", f.Prefixes)
		return prefixes.test("")
	case footprint.TypeUnion:
		for _, member := range f.Members {
			if len(member.Sources) == 0 {
				member.Sources = f.Sources
			}
			alternatives = append(alternatives, b.footprint(member))
		}
	case footprint.TypeExpr:
		for _, program := range f.Programs {
			alternatives = append(alternatives, b.expression(program, f.Sources))
		}
	case footprint.TypeASN, footprint.TypeCountry, footprint.TypeSubdivision, footprint.TypeNamed, footprint.TypeALTOPID:
		for _, value := range f.Values {
			alternatives = append(alternatives, b.value(f, value))
		}
	default:
		return always(unknown)
	}
	return anyOf(alternatives)
}

func (b *builder) value(f footprint.Footprint, value string) test {
	switch f.Type {
	case footprint.TypeNamed:
		return b.reference(value)
	case footprint.TypeALTOPID:
		return b.pid(value)
	}
	geo := b.geo(f.Sources, f.Type)
	if geo == nil {
		return always(unknown)
	}
	value = strings.ToLower(value)
	return func(env mel.Env) answer {
		switch place := geo.Lookup(env.Client); f.Type {
		case footprint.TypeASN:
			return when(place.ASN != 0 && value == "as"+strconv.FormatUint(uint64(place.ASN), 10), rankNetwork)
		case footprint.TypeCountry:
			return when(place.Country != "" && value == place.Country, rankCountry)
		default:
			return when(slices.Contains(place.Subdivisions, value), rankSubdivision)
		}
	}
}

func (b *builder) geo(sources []footprint.Source, footprintType string) *footprint.Geo {
	var layers []*footprint.Geo
	for _, source := range sources {
		canTell := source.Type != footprint.SourceGeofeed || footprintType != footprint.TypeASN
		if slices.Contains(source.FootprintTypes, footprintType) || len(source.FootprintTypes) == 0 && canTell {
			layers = append(layers, b.ctx.Sources[source.URI])
		}
	}
	switch {
	case len(layers) == 0:
		return b.ctx.Geo
	case slices.Contains(layers, nil):
		return nil
	}
	return footprint.Layer(layers...)
}

func (b *builder) expression(program *mel.Program, sources []footprint.Source) test {
	asns := b.geo(sources, footprint.TypeASN)
	countries := b.geo(sources, footprint.TypeCountry)
	subdivisions := b.geo(sources, footprint.TypeSubdivision)
	if uses := program.Uses(); uses&mel.UsesASN != 0 && asns == nil || uses&mel.UsesCountry != 0 && countries == nil ||
		uses&mel.UsesSubdivision != 0 && subdivisions == nil {
		return always(unknown)
	}
	return func(env mel.Env) answer {
		env.ASN = asns.Lookup(env.Client).ASN
		env.Country = countries.Lookup(env.Client).Country
		env.Subdivisions = subdivisions.Lookup(env.Client).Subdivisions
		matched, err := program.Match(&env)
		return when(matched && err == nil, rankNetwork)
	}
}

func (b *builder) pid(name string) test {
	if b.ctx.NetworkMap == nil {
		return always(unknown)
	}
	result, wholeMap := always(unknown), newTrie()
	for pid, prefixes := range b.ctx.NetworkMap.PIDs() {
		if wholeMap.insert(pid, prefixes); pid == name {
			result = wholeMap.test(name)
		}
	}
	return result
}

// trie gives an address to the owner of the longest prefix around it.
type trie struct{ ranger cidranger.Ranger }

type entry struct {
	prefix netip.Prefix
	owner  string
}

func (e entry) Network() net.IPNet {
	return net.IPNet{IP: e.prefix.Addr().AsSlice(), Mask: net.CIDRMask(e.prefix.Bits(), e.prefix.Addr().BitLen())}
}

func newTrie() trie { return trie{cidranger.NewPCTrieRanger()} }

func (t trie) insert(owner string, prefixes footprint.Prefixes) {
	for prefix := range prefixes.All() {
		if err := t.ranger.Insert(entry{prefix, owner}); err != nil {
			panic(err) // Prefixes holds only valid prefixes.
		}
	}
}

func (t trie) test(owner string) test {
	return func(env mel.Env) answer {
		around, err := t.ranger.ContainingNetworks(env.Client.AsSlice())
		if err != nil || len(around) == 0 {
			return answer{}
		}
		longest := slices.MaxFunc(around, func(a, b cidranger.RangerEntry) int {
			return a.(entry).prefix.Bits() - b.(entry).prefix.Bits()
		}).(entry)
		if longest.prefix.Bits() == 0 {
			return when(longest.owner == owner, 0)
		}
		return when(longest.owner == owner, rankNetwork+longest.prefix.Bits())
	}
}
