package manifest

import (
	"fmt"
	"strings"
)

// Source says where viewers fetch a manifest, and so which URIs are ours.
type Source struct {
	Host string // without a port
	URI  string // raw path and query
	// Aliases are other places that hold the same files: host[:port][/path],
	// with or without a scheme.
	Aliases []string
}

// An address is a resolved URI reference. The parts are kept as written:
// net/url would refuse a DASH template such as $Number%05d$, and re-encode.
type address struct {
	scheme    string // with its colon, or empty
	authority string // empty for the host of the manifest itself
	path      string
	tail      string // query and fragment
	opaque    bool   // not HTTP: data:, skd:, urn:
}

func (a address) directory() string { return a.path[:strings.LastIndexByte(a.path, '/')+1] }

// split cuts a reference into its parts, by RFC 3986 section 3.
func split(ref string) (a address, absolute bool) {
	if i := strings.IndexAny(ref, "?#"); i >= 0 {
		ref, a.tail = ref[:i], ref[i:]
	}
	if i := strings.IndexByte(ref, ':'); i > 0 && isScheme(ref[:i]) {
		a.scheme, ref = strings.ToLower(ref[:i+1]), ref[i+1:]
		if a.scheme != "http:" && a.scheme != "https:" || !strings.HasPrefix(ref, "//") {
			return address{opaque: true}, true
		}
	}
	rest, absolute := strings.CutPrefix(ref, "//")
	if !absolute {
		a.path = ref
		return a, false
	}
	authority, path, _ := strings.Cut(rest, "/")
	a.authority, a.path, a.opaque = authority, "/"+path, authority == ""
	return a, true
}

func isScheme(s string) bool {
	for i, c := range s {
		letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		if !letter && (i == 0 || !strings.ContainsRune("0123456789+-.", c)) {
			return false
		}
	}
	return true
}

// resolve reads ref against base, by RFC 3986 section 5.2. A reference
// that follows its base stays right when the base moves under a path prefix;
// one that starts from the root, or climbs above it, does not.
func resolve(base address, ref string) (a address, follows bool) {
	a, absolute := split(ref)
	switch {
	case absolute:
		a.path, _ = removeDots(a.path)
		return a, false
	case base.opaque:
		return base, true
	}
	a.scheme, a.authority = base.scheme, base.authority
	switch {
	case a.path == "":
		a.path = base.path
		if query, _, _ := strings.Cut(base.tail, "#"); !strings.HasPrefix(a.tail, "?") {
			a.tail = query + a.tail
		}
		return a, true
	case a.path[0] == '/':
		a.path, _ = removeDots(a.path)
		return a, false
	}
	var climbed bool
	a.path, climbed = removeDots(base.directory() + a.path)
	return a, !climbed
}

// removeDots removes "." and ".." from a path that starts with a slash, and
// reports whether it tried to climb above the root.
func removeDots(path string) (clean string, climbed bool) {
	if !strings.Contains(path, "/.") {
		return path, false
	}
	var kept []string
	var last string
	for last = range strings.SplitSeq(path[1:], "/") {
		switch {
		case last == ".":
		case last != "..":
			kept = append(kept, last)
		case len(kept) == 0:
			climbed = true
		default:
			kept = kept[:len(kept)-1]
		}
	}
	if last == "." || last == ".." {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/"), climbed
}

// A resolver tells our URIs from those of others, and bounds the work spent
// on one manifest.
type resolver struct {
	document address
	ours     []address
	count    int
	bytes    int
	err      error
}

func newResolver(source Source) *resolver {
	path, query, hasQuery := strings.Cut(encodeUnsafe(source.URI), "?")
	r := &resolver{}
	r.document.path, _ = removeDots("/" + strings.TrimPrefix(path, "/"))
	if hasQuery {
		r.document.tail = "?" + query
	}
	for _, alias := range append([]string{source.Host}, source.Aliases...) {
		if !strings.Contains(alias, "//") {
			alias = "//" + alias
		}
		a, _ := split(alias)
		r.ours = append(r.ours, address{authority: site(a.authority), path: strings.TrimSuffix(a.path, "/")})
	}
	return r
}

// site spells an authority in one way. HTTP and HTTPS hold the same files.
func site(authority string) string {
	authority = strings.TrimSuffix(strings.TrimSuffix(authority, ":443"), ":80")
	return strings.TrimSuffix(strings.ToLower(authority), ".")
}

// resolve resolves ref within the limits. Past them it sets r.err and
// gives addresses that are nobody's.
func (r *resolver) resolve(base address, ref string) (a address, follows bool) {
	// Both templates resolve each URI.
	r.count++
	r.bytes += len(base.path) + len(base.tail) + len(ref)
	switch {
	case r.count > 2*MaxLinks:
		r.err = errTooMany
	case r.bytes > 2*MaxOutput:
		r.err = errTooLarge
	default:
		return resolve(base, ref)
	}
	return address{opaque: true}, true
}

// own returns the path that a has on our host, if it is ours.
func (r *resolver) own(a address) (path string, ok bool) {
	if a.opaque || a.authority == "" {
		return a.path, !a.opaque
	}
	authority := site(a.authority)
	for _, ours := range r.ours {
		if rest, ok := strings.CutPrefix(a.path, ours.path); ok && ours.authority == authority && strings.HasPrefix(rest, "/") {
			return rest, true
		}
	}
	return "", false
}

// encodeUnsafe percent-encodes what could end a quoted URI or a line, or be
// taken for an HLS variable. It is for text that did not come from the manifest.
func encodeUnsafe(url string) string {
	var out strings.Builder
	for i := range len(url) {
		if b := url[i]; b <= ' ' || b >= 0x7f || strings.IndexByte(`"<>\{}`, b) >= 0 {
			fmt.Fprintf(&out, "%%%02X", b)
		} else {
			out.WriteByte(b)
		}
	}
	return out.String()
}
