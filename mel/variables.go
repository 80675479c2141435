package mel

import (
	"net/http"
	"net/netip"
	"strings"
)

type variable uint8

const (
	varNone variable = iota
	varASN
	varCountry
	varSubdivision
	varIPv4
	varIPv6
	varClientIP
	varStatus
	varResponseHeader
	varMethod
	varScheme
	varURI
	varPath
	varPathQuery
	varQuery
	varQueryKey
	varHeader
)

var variables = map[string]variable{
	"ep.asn": varASN, "ep.country": varCountry, "ep.subdivision": varSubdivision,
	"ep.ipv4addr": varIPv4, "ep.ipv6addr": varIPv6, "req.clientip": varClientIP,
	"req.method": varMethod, "req.scheme": varScheme, "req.uri": varURI,
	"req.uri.path": varPath, "req.uri.pathquery": varPathQuery, "req.uri.query": varQuery,
	"resp.status": varStatus,
}

// keyedVariables end in a header name or a query key.
var keyedVariables = map[string]variable{
	"req.h.": varHeader, "resp.h.": varResponseHeader, "req.uri.query.": varQueryKey,
}

func hasKeyedPrefix(name string) bool {
	v, _ := findKeyed(name)
	return v != varNone
}

func findKeyed(name string) (v variable, key string) {
	for prefix, v := range keyedVariables {
		if key, ok := strings.CutPrefix(name, prefix); ok {
			return v, key
		}
	}
	return varNone, ""
}

// findVariable returns varNone for an unknown name.
func findVariable(name string) (v variable, key string) {
	if v, ok := variables[name]; ok {
		return v, ""
	}
	if v, key = findKeyed(name); v != varQueryKey {
		key = http.CanonicalHeaderKey(key)
	}
	return v, key
}

func (v variable) kind() kind {
	if v == varASN || v == varStatus {
		return kindInt
	}
	return kindString
}

func (v variable) uses() Uses {
	switch v {
	case varASN:
		return UsesASN
	case varCountry:
		return UsesCountry
	case varSubdivision:
		return UsesSubdivision
	case varIPv4, varIPv6, varClientIP:
		return UsesAddress
	case varStatus, varResponseHeader:
		return UsesResponse
	default:
		return UsesRequest
	}
}

func (v variable) isAddress() bool { return v.uses() == UsesAddress }
func (v variable) isPlace() bool   { return v == varCountry || v == varSubdivision }

// admits reports whether an address variable can hold addr.
func (v variable) admits(addr netip.Addr) bool {
	return addr.Is4() && v != varIPv6 || addr.Is6() && v != varIPv4
}

// address returns the value of an address variable; the zero Addr is nil.
func (v variable) address(env *Env) netip.Addr {
	if addr := env.Client.Unmap().WithZone(""); v.admits(addr) {
		return addr
	}
	return netip.Addr{}
}

func (v variable) read(env *Env, key string) Value {
	switch v {
	case varASN:
		return knownInt(int64(env.ASN))
	case varCountry:
		return knownString(strings.ToLower(env.Country))
	case varSubdivision:
		if len(env.Subdivisions) == 0 {
			return Value{}
		}
		return knownString(strings.ToLower(env.Subdivisions[0]))
	case varIPv4, varIPv6, varClientIP:
		if addr := v.address(env); addr.IsValid() {
			return stringValue(addr.String())
		}
		return Value{}
	case varStatus:
		return knownInt(int64(env.Status))
	case varResponseHeader:
		return headerValue(env.ResponseHeader[key])
	default:
		return v.readRequest(env, key)
	}
}

func (v variable) readRequest(env *Env, key string) Value {
	if env.Method == "" {
		return Value{}
	}
	switch v {
	case varMethod:
		return stringValue(env.Method)
	case varScheme:
		return knownString(env.Scheme)
	case varHeader:
		values := env.Header[key]
		if len(values) == 0 && key == "Host" {
			return knownString(env.Host)
		}
		return headerValue(values)
	case varURI:
		return stringValue(env.URI)
	default:
		return v.readURIPart(env.URI, key)
	}
}

func (v variable) readURIPart(uri, key string) Value {
	pathQuery, _, _ := strings.Cut(uri, "#")
	path, query, _ := strings.Cut(pathQuery, "?")
	switch v {
	case varPathQuery:
		return stringValue(pathQuery)
	case varPath:
		return stringValue(path)
	case varQuery:
		return stringValue(query)
	default:
		for query != "" {
			var element string
			element, query, _ = strings.Cut(query, "&")
			if name, value, _ := strings.Cut(element, "="); name == key {
				return stringValue(value)
			}
		}
		return Value{}
	}
}

func headerValue(values []string) Value {
	if len(values) == 0 {
		return Value{}
	}
	return stringValue(strings.Join(values, ","))
}

func knownInt(n int64) Value {
	if n == 0 {
		return Value{}
	}
	return intValue(n)
}

func knownString(s string) Value {
	if s == "" {
		return Value{}
	}
	return stringValue(s)
}
