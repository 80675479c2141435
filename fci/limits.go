package fci

import (
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

const maxLimits = 10_000

var (
	limitTypes = []string{"egress", "requests", "storage-size", "storage-objects", "sessions", "cache-size", "ingress"}
	// hostScopes are the names under which Traffic Control's operators scope a limit to hosts.
	hostScopes = []string{"published-host", "published-hosts", "host", "hosts", "hostname", "hostnames"}
)

// A placedLimit is a limit of the result, kept with its node until the whole
// document is known and it can be named and linked to its telemetry.
type placedLimit struct {
	*Limit
	node      jsondoc.Node
	transport string
}

// readLimits reads RFC 9808's {"limits": [...]}, Traffic Control's arrays of
// that or of {"total-limits", "host-limits"}, or a bare list of limits.
func (d *decoder) readLimits(value jsondoc.Node, transport string) []Limit {
	var limits []Limit
	var nodes []jsondoc.Node
	add := func(list jsondoc.Node, hosts []string) {
		for item := range list.Items() {
			if len(d.limits)+len(limits) >= maxLimits {
				value.Errorf("more than the limit of %d capacity limits in one advertisement", maxLimits)
				return
			}
			limits, nodes = append(limits, readLimit(item, hosts)), append(nodes, item)
		}
	}
	for group := range names(value) {
		if transport != "" && !hasKey(group, "limits") || hasKey(group, "limit-type") {
			add(group, nil)
			continue
		}
		o := readObject(group, "limits", "total-limits", "host-limits")
		requireSomeLimits(o)
		add(o.get("limits"), nil)
		add(o.get("total-limits"), nil)
		for item := range names(o.get("host-limits")) {
			hostLimits := readObject(item, "host", "limits")
			add(hostLimits.require("limits"), readScopeHosts(hostLimits.get("host")))
		}
	}
	for i := range limits {
		d.limits = append(d.limits, placedLimit{&limits[i], nodes[i], transport})
	}
	return limits
}

// requireSomeLimits refuses a value that states its limits under keys unknown to us.
func requireSomeLimits(o object) {
	for key := range o.Fields() {
		if _, exact := nearest(key, []string{"limits", "total-limits", "host-limits"}); exact {
			return // even if null, which is how Go servers write an empty list
		}
	}
	o.require("limits")
}

func readLimit(item jsondoc.Node, hosts []string) Limit {
	o := readObject(item, "id", "limit-type", "maximum-hard", "maximum-soft", "current", "telemetry-source", "scope")
	limit := Limit{Hosts: hosts}
	limit.ID = readName(o.get("id"))
	limit.Type = readLimitType(o)
	limit.Hard = readAmount(o.require("maximum-hard"))
	limit.Soft = limit.Hard
	if soft := o.get("maximum-soft"); soft.Exists() {
		if limit.Soft = readAmount(soft); limit.Soft > limit.Hard {
			soft.Warnf("above maximum-hard; read as equal to it")
			limit.Soft = limit.Hard
		}
	}
	if current := o.get("current"); current.Exists() {
		limit.Current = new(readAmount(current))
	}
	if node := o.get("telemetry-source"); node.Exists() {
		source := readObject(node, "id", "metric")
		limit.Source, limit.Metric = readName(source.require("id")), readName(source.require("metric"))
		if (limit.Source == "") != (limit.Metric == "") {
			source.requireText("id")
			source.requireText("metric")
		}
	}
	if scope := o.get("scope"); scope.Exists() && hosts == nil {
		limit.Hosts = readScope(scope)
	}
	return limit
}

// readName reads an identifier, which ends up in logs, metrics and the status.
func readName(node jsondoc.Node) string {
	name := node.Text()
	if len(name) > maxNameLength {
		node.Errorf("longer than the limit of %d characters", maxNameLength)
		return ""
	}
	if !utf8.ValidString(name) {
		node.Errorf("%q is not UTF-8; save the document as UTF-8", name)
		return ""
	}
	if strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		node.Errorf("%q has characters that cannot be printed", name)
		return ""
	}
	return name
}

// readLimitType keeps an unknown type: a reading can be held against a limit in any unit.
func readLimitType(o object) string {
	if o.requireText("limit-type") == "" {
		return ""
	}
	node := o.get("limit-type")
	name := strings.ToLower(readName(node))
	match, exact := nearest(name, limitTypes)
	switch {
	case exact:
		return match
	case match == "requests":
		// The one type that is enforced even without a reading.
		node.Warnf("unknown limit type %q, read as %q", name, match)
		return match
	}
	node.Warnf("unknown limit type %q, enforced against its readings without a forecast%s", name, diag.Suggest(name, limitTypes))
	return name
}

func readAmount(node jsondoc.Node) float64 {
	amount := node.Float()
	if amount < 0 {
		node.Errorf("must not be negative")
	}
	return amount
}

// readScope returns the hosts of a Traffic Control scope. None means all, which
// is what a scope that cannot be understood binds.
func readScope(scope jsondoc.Node) []string {
	kind := scope.Get("type")
	if kind.Kind() != jsondoc.String {
		scope.Warnf("a scope without a type; the limit binds all traffic")
		return nil
	}
	if _, exact := nearest(kind.Text(), hostScopes); !exact {
		kind.Warnf("unknown scope type %.60q; the limit binds all traffic", kind.Text())
		return nil
	}
	return readScopeHosts(scope.Get("value", "values"))
}

func readScopeHosts(list jsondoc.Node) []string {
	var hosts []string
	for item := range names(list) {
		if item.Kind() != jsondoc.String {
			item.Warnf("not a host; the limit binds all traffic")
			return nil
		}
		host, err := ownHost(item.Text())
		if err != nil || strings.HasPrefix(host, "*") {
			item.Warnf("%.80q is not a host; the limit binds all traffic", item.Text())
			return nil
		}
		hosts = append(hosts, host)
	}
	if hosts == nil {
		list.Warnf("no host is named; the limit binds all traffic")
	}
	slices.Sort(hosts)
	return hosts
}

// nameLimits makes IDs unique. What is learned about a limit is kept under its
// ID, so an ID depends on the limit's position only as a last resort.
func (d *decoder) nameLimits() {
	written := map[string]int{}
	for _, limit := range d.limits {
		written[limit.ID]++
	}
	taken := map[string]int{}
	for id, count := range written {
		if count == 1 {
			taken[id] = 1
		}
	}
	for _, limit := range d.limits {
		if limit.ID != "" && written[limit.ID] == 1 {
			continue
		}
		base := limit.describe()
		if limit.ID != "" {
			limit.node.Warnf("the id %q is used by %d limits; all of them apply", limit.ID, written[limit.ID])
			base = limit.ID + "/" + base
		}
		for limit.ID = base; taken[limit.ID] > 0; {
			taken[base]++
			limit.ID = base + "#" + strconv.Itoa(taken[base])
		}
		taken[limit.ID]++
	}
}

func (l placedLimit) describe() string {
	parts := []string{l.transport, l.Type, l.Source, l.Metric}
	description := strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "/")
	if len(l.Hosts) > 0 {
		description += "@" + l.Hosts[0]
	}
	return description
}
