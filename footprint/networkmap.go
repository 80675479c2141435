package footprint

import (
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/geotext"
)

// NetworkMap is an ALTO network map (RFC 7285). An address belongs to the one
// PID that has the longest prefix around it. A NetworkMap is immutable.
type NetworkMap struct {
	partition partition
	pids      map[string]pid
}

type pid struct {
	id       uint32
	prefixes Prefixes
}

// NewNetworkMap builds a map from the prefixes of each PID. It is an error for
// two PIDs to list the same prefix.
func NewNetworkMap(pids map[string][]netip.Prefix) (*NetworkMap, error) {
	networkMap := &NetworkMap{pids: map[string]pid{}}
	var report diag.Report
	var entries []labelledPrefix
	owners := map[netip.Prefix]string{}
	for i, name := range slices.Sorted(maps.Keys(pids)) {
		id := uint32(i + 1)
		networkMap.pids[name] = pid{id, NewPrefixes(pids[name]...)}
		for _, prefix := range pids[name] {
			prefix = geotext.Canonical(prefix)
			switch owner, taken := owners[prefix]; {
			case !prefix.IsValid():
				report.Errorf("PID %.64q has an invalid prefix", name)
			case !taken:
				owners[prefix] = name
				entries = append(entries, labelledPrefix{prefix, id})
			case owner != name:
				report.Errorf("%s is in two PIDs, %.64q and %.64q", prefix, owner, name)
			}
		}
	}
	if err := report.Err(); err != nil {
		return nil, err
	}
	networkMap.partition.markLongest(entries)
	return networkMap, nil
}

// PIDs yields each PID and the prefixes that it lists, in alphabetical order.
func (m *NetworkMap) PIDs() iter.Seq2[string, Prefixes] {
	return func(yield func(string, Prefixes) bool) {
		for _, name := range slices.Sorted(maps.Keys(m.pids)) {
			if !yield(name, m.pids[name].prefixes) {
				return
			}
		}
	}
}
