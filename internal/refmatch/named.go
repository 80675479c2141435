package refmatch

import (
	"slices"
	"strings"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/mel"
)

func (b *builder) reference(uri string) test {
	if slices.Contains(b.open, uri) {
		return always(unknown)
	}
	nested := len(b.open) > 0
	b.open = append(b.open, uri)
	defer func() { b.open = b.open[:len(b.open)-1] }()

	result := always(unknown)
	if named, ok := b.ctx.Fetched[uri]; ok {
		result = b.named(named)
	}
	for _, namespace := range b.ctx.Namespaces {
		if named, depth, ok := find(namespace.Footprints, uri); ok && b.inUse(namespace) {
			if nested {
				depth = 0 // only the level that the capability cites counts
			}
			return atDepth(b.named(named), depth)
		} else if ok {
			result = always(no)
		}
	}
	return result
}

func (b *builder) inUse(namespace footprint.Namespace) bool {
	for _, name := range []string{b.ctx.Namespace, "default"} {
		picked := func(n footprint.Namespace) bool { return !n.Resource && strings.EqualFold(n.Name, name) }
		if slices.ContainsFunc(b.ctx.Namespaces, picked) {
			return picked(namespace)
		}
	}
	return !namespace.Resource
}

func find(footprints []footprint.Named, uri string) (found footprint.Named, depth int, ok bool) {
	for _, named := range footprints {
		if named.URI == uri {
			return named, 0, true
		}
		if found, depth, ok := find(named.Children, uri); ok {
			return found, depth + 1, true
		}
	}
	return footprint.Named{}, 0, false
}

func (b *builder) named(named footprint.Named) test {
	var parts []test
	if len(named.Definition) > 0 {
		parts = append(parts, b.list(named.Definition))
	}
	for _, child := range named.Children {
		parts = append(parts, b.named(child))
	}
	return anyOf(parts)
}

func atDepth(t test, depth int) test {
	return func(env mel.Env) answer {
		result := t(env)
		result.rank += depth * ranksPerLevel
		return result
	}
}
