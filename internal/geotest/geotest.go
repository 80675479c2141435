// Package geotest writes small MaxMind databases for tests.
package geotest

import (
	"bytes"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"github.com/ucdn/ucdn/footprint"
)

// Write stores places, by CIDR, as a database in a temporary directory and
// returns its path. Where prefixes nest, the longest counts.
func Write(tb testing.TB, places map[string]footprint.Place) (mmdbPath string) {
	tb.Helper()
	return Save(tb, Bytes(tb, places))
}

// Open returns places as they come out of a database file.
func Open(tb testing.TB, places map[string]footprint.Place) *footprint.Geo {
	tb.Helper()
	geo, err := footprint.OpenGeo(Write(tb, places))
	if err != nil {
		tb.Fatal(err)
	}
	return geo
}

// Save writes a database to a temporary directory and returns its path.
func Save(tb testing.TB, database []byte) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "geo.mmdb")
	if err := os.WriteFile(path, database, 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// Bytes returns a database of places in the GeoIP2 layout.
func Bytes(tb testing.TB, places map[string]footprint.Place) []byte {
	tb.Helper()
	records := map[string]mmdbtype.Map{}
	for cidr, place := range places {
		records[cidr] = Record(place)
	}
	return Build(tb, 6, records)
}

// Record returns a place in the GeoIP2 layout.
func Record(place footprint.Place) mmdbtype.Map {
	isoCode := func(code string) mmdbtype.Map {
		return mmdbtype.Map{"iso_code": mmdbtype.String(strings.ToUpper(code))}
	}
	record := mmdbtype.Map{}
	if place.ASN != 0 {
		record["autonomous_system_number"] = mmdbtype.Uint32(place.ASN)
	}
	if place.Country != "" {
		record["country"] = isoCode(place.Country)
	}
	var subdivisions mmdbtype.Slice
	for _, code := range place.Subdivisions {
		subdivisions = append(subdivisions, isoCode(code[strings.Index(code, "-")+1:]))
	}
	if subdivisions != nil {
		record["subdivisions"] = subdivisions
	}
	return record
}

// Build returns a database of any layout, with a search tree for IP version 4 or 6.
func Build(tb testing.TB, ipVersion int, records map[string]mmdbtype.Map) []byte {
	tb.Helper()
	tree, err := mmdbwriter.New(mmdbwriter.Options{DatabaseType: "Test", IPVersion: ipVersion, IncludeReservedNetworks: true})
	if err != nil {
		tb.Fatal(err)
	}
	widestFirst := func(a, b string) int { return netip.MustParsePrefix(a).Bits() - netip.MustParsePrefix(b).Bits() }
	for _, cidr := range slices.SortedFunc(maps.Keys(records), widestFirst) {
		_, network, err := net.ParseCIDR(cidr)
		if err == nil {
			err = tree.Insert(network, records[cidr])
		}
		if err != nil {
			tb.Fatalf("%s: %v", cidr, err)
		}
	}
	var database bytes.Buffer
	if _, err := tree.WriteTo(&database); err != nil {
		tb.Fatal(err)
	}
	return database.Bytes()
}
