package dnsfront

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/diag"
)

// maxRecordSet bounds the records of one name and type.
const maxRecordSet = 1000

// loadNames reads every zone and places the services' hosts in them.
func loadNames(cfg *config.Config, report *diag.Report) names {
	zones := make([]*config.Zone, len(cfg.Zones))
	for i := range zones {
		zones[i] = &cfg.Zones[i]
	}
	// Parents come first, so that a child zone can take its names over from them.
	slices.SortStableFunc(zones, func(a, b *config.Zone) int { return cmp.Compare(len(a.Name), len(b.Name)) })
	all := names{}
	for _, z := range zones {
		all.loadZone(cfg, z, report)
	}
	for i := range cfg.Services {
		for _, host := range cfg.Services[i].Hosts {
			all.addHost(string(host))
		}
	}
	all.link()
	return all
}

func (n names) loadZone(cfg *config.Config, source *config.Zone, report *diag.Report) {
	z := n.startZone(string(source.Name))
	ttl := uint32(source.TTL / time.Second)
	var records []record
	if source.File != "" {
		records = readZoneFile(string(source.File), z.key+".", ttl, report)
	}
	for _, r := range records {
		if err := n.addRecord(z, r.RR); err != nil {
			report.Errorf("%s: %v", r.place(), err)
		}
	}
	for _, server := range source.Nameservers {
		if err := n.addRecord(z, &dns.NS{Hdr: z.header(dns.TypeNS, ttl), Ns: dns.Fqdn(string(server))}); err != nil {
			report.Errorf("%s: %v", cfg.Place(&source.Nameservers), err)
		}
	}
	if !z.apex.has(dns.TypeNS) {
		report.Errorf("%s: the zone %s has no name servers; list them under nameservers, or as NS records in its file", cfg.Place(source), z.key)
		return
	}
	if !z.apex.has(dns.TypeSOA) {
		z.apex.records[dns.TypeSOA] = []dns.RR{z.defaultSOA(ttl)}
	}
	negative := *z.apex.records[dns.TypeSOA][0].(*dns.SOA)
	negative.Hdr.Ttl = min(negative.Hdr.Ttl, negative.Minttl)
	z.negative = &negative
	n.warnOfHidden(records, report)
}

func (n names) startZone(key string) *zone {
	z := &zone{key: key}
	z.apex, z.unlisted = &nameNode{zone: z}, &nameNode{zone: z}
	if above, _ := n.enclosing(key); above != nil {
		z.inParent = n.ensure(above.zone, key)
		for other := range n {
			if isWithin(other, key) {
				delete(n, other)
			}
		}
	}
	n[key] = z.apex
	return z
}

// ensure makes a name exist, and all between it and the apex.
func (n names) ensure(z *zone, key string) *nameNode {
	for at := key; n[at] == nil; at = parentOf(at) {
		n[at] = &nameNode{zone: z}
	}
	return n[key]
}

func (z *zone) header(rrtype uint16, ttl uint32) dns.RR_Header {
	return dns.RR_Header{Name: z.key + ".", Rrtype: rrtype, Class: dns.ClassINET, Ttl: ttl}
}

// defaultSOA has a fixed serial, so that all nodes agree on it. Nothing is
// transferred, and so only the negative TTL matters.
func (z *zone) defaultSOA(ttl uint32) *dns.SOA {
	mailbox := "hostmaster." + z.key + "."
	if keyOf(mailbox) == "" { // too long
		mailbox = z.key + "."
	}
	return &dns.SOA{
		Hdr: z.header(dns.TypeSOA, ttl), Ns: z.apex.records[dns.TypeNS][0].(*dns.NS).Ns, Mbox: mailbox,
		Serial: 1, Refresh: 14400, Retry: 3600, Expire: 1209600, Minttl: 300,
	}
}

func (n names) addRecord(z *zone, rr dns.RR) error {
	header := rr.Header()
	key := keyOf(header.Name)
	if err := z.checkRecord(key, rr); err != nil {
		return err
	}
	node := n.ensure(z, key)
	set := node.records[header.Rrtype]
	switch {
	case slices.ContainsFunc(set, func(other dns.RR) bool { return dns.IsDuplicate(rr, other) }):
		return nil
	case len(set) == maxRecordSet:
		return fmt.Errorf("more than the limit of %d records of one name and type", maxRecordSet)
	case len(set) > 0 && header.Rrtype == dns.TypeSOA:
		return errors.New("a zone has only one SOA record")
	case node.has(dns.TypeCNAME), header.Rrtype == dns.TypeCNAME && len(node.records) > 0:
		return errors.New("a CNAME must be the only record of its name")
	}
	if len(set) > 0 { // a set has one TTL, the lowest (RFC 2181, section 5.2)
		header.Ttl = min(header.Ttl, set[0].Header().Ttl)
		for _, other := range set {
			other.Header().Ttl = header.Ttl
		}
	}
	if node.records == nil {
		node.records = make(map[uint16][]dns.RR, 1)
	}
	node.records[header.Rrtype] = append(set, rr)
	return nil
}

func (z *zone) checkRecord(key string, rr dns.RR) error {
	header := rr.Header()
	switch t := header.Rrtype; {
	case key == "" && header.Name != ".":
		return errors.New("the name is longer than 255 bytes")
	case !isWithin(key, z.key):
		return fmt.Errorf("outside the zone %s", z.key)
	case header.Class != dns.ClassINET:
		return errors.New("only class IN is served")
	case header.Ttl > maxTTL:
		return fmt.Errorf("the TTL is over %d", maxTTL)
	case !isDataType(t):
		return errors.New("not a type that a zone can hold")
	case t == dns.TypeDNAME:
		return errors.New("DNAME is not supported; use a wildcard CNAME")
	case t == dns.TypeRRSIG || t == dns.TypeNSEC || t == dns.TypeNSEC3:
		return errors.New("signed zones are not supported; use the unsigned file, and remove the DS record from the parent")
	case t == dns.TypeSOA && key != z.key:
		return fmt.Errorf("the SOA record belongs at %s", z.key)
	case t == dns.TypeCNAME && key == z.key:
		return errors.New("the apex of a zone cannot be a CNAME")
	case t == dns.TypeNS && strings.HasPrefix(key, "*."):
		return errors.New("a wildcard cannot be delegated")
	}
	return checkData(rr)
}

// checkData finds what the zone parser lets through and packing does not, such
// as bad base64 or a name that the origin makes too long.
func checkData(rr dns.RR) error {
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err == nil {
		_, _, err = dns.UnpackRR(wire[:end], 0)
	}
	if err != nil {
		return fmt.Errorf("bad data: %s", strings.ReplaceAll(err.Error(), "dns: ", ""))
	}
	if _, unknown := rr.(*dns.RFC3597); rr.Header().Rdlength == 0 && !unknown {
		return errors.New("the record has no data")
	}
	return nil
}

// cutAbove returns the highest delegation at or above a name.
func (n names) cutAbove(key string) (cut *nameNode) {
	for node := n[key]; !node.isApex(); node = n[key] {
		if node.has(dns.TypeNS) {
			cut = node
		}
		key = parentOf(key)
	}
	return cut
}

func (n names) warnOfHidden(records []record, report *diag.Report) {
	for _, r := range records {
		key, rrtype := keyOf(r.Header().Name), r.Header().Rrtype
		if n[key] == nil || isAddressType(rrtype) {
			continue
		}
		if cut := n.cutAbove(key); cut != nil && (cut != n[key] || rrtype != dns.TypeNS && rrtype != dns.TypeDS) {
			report.Warnf("%s: never served, because the name is delegated by NS records", r.place())
		}
	}
}

// addHost routes a service's host, unless a zone file says where it is. At an
// apex, the file's addresses are the last resort instead.
func (n names) addHost(key string) {
	if above, _ := n.enclosing(key); above != nil {
		node := n.ensure(above.zone, key)
		node.routed = node.isApex() || !node.hasAddress() && !node.has(dns.TypeCNAME)
	}
}

// link works out once what each query would have to.
func (n names) link() {
	var id uint32
	for key, node := range n {
		id += 2
		node.id, node.cut = id, n.cutAbove(key)
		if node.isApex() {
			node.zone.unlisted.id = id + 1
		}
		if parent, ok := strings.CutPrefix(key, "*."); ok {
			n[parent].wildcard = node
		}
	}
}
