package footprint_test

import (
	"bytes"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
)

type (
	record = mmdbtype.Map
	text   = mmdbtype.String
)

func open(t testing.TB, paths ...string) *footprint.Geo {
	t.Helper()
	geo, err := footprint.OpenGeo(paths...)
	if err != nil {
		t.Fatal(err)
	}
	return geo
}

func TestLayoutsAreRecognised(t *testing.T) {
	names := record{"en": text("Somewhere")}
	for name, c := range map[string]struct {
		record record
		want   string
	}{
		"GeoIP2 City": {record{
			"country":            record{"geoname_id": mmdbtype.Uint32(7), "iso_code": text("GB"), "names": names},
			"registered_country": record{"iso_code": text("FR")},
			"subdivisions":       mmdbtype.Slice{record{"iso_code": text("ENG"), "names": names}, record{"iso_code": text("WBK")}},
		}, "gb gb-eng gb-wbk"},
		"GeoLite2 ASN":      {record{"autonomous_system_number": mmdbtype.Uint32(4200000000)}, "as4200000000"},
		"GeoIP2 Enterprise": {record{"country": record{"iso_code": text("US")}, "traits": record{"autonomous_system_number": mmdbtype.Uint32(7)}}, "as7 us"},
		"DB-IP Lite":        {record{"country": record{"iso_code": text("DE")}, "subdivisions": mmdbtype.Slice{record{"names": names}}}, "de"},
		"IPinfo":            {record{"country": text("AU"), "country_name": text("Australia"), "asn": text("AS64500")}, "as64500 au"},
		"IPinfo Core":       {record{"country": text("Japan"), "country_code": text("JP"), "region_code": text("13"), "asn": text("")}, "jp jp-13"},
		"flat":              {record{"country_code": text("SE"), "state1": text("Uppsala"), "latitude": mmdbtype.Float32(59)}, "se"},
		"odd types":         {record{"country_code": text("se"), "region_code": text("SE-C"), "asn": mmdbtype.Bool(true)}, "se se-c"},
	} {
		for _, ipVersion := range []int{4, 6} {
			t.Run(name, func(t *testing.T) {
				geo := open(t, geotest.Save(t, geotest.Build(t, ipVersion, map[string]record{"192.0.2.0/24": c.record})))
				wantPlaces(t, geo, map[string]string{"192.0.2.255": c.want, "::ffff:192.0.2.0": c.want, "192.0.3.0": "", "2001:db8::1": ""})
			})
		}
	}
}

func TestEveryRecordSizeIsRead(t *testing.T) {
	for _, recordSize := range []int{24, 28, 32} {
		tree, err := mmdbwriter.New(mmdbwriter.Options{RecordSize: recordSize, IncludeReservedNetworks: true})
		if err != nil {
			t.Fatal(err)
		}
		// Past 16 MiB of records, a 28-bit pointer needs its middle byte.
		padding := map[int]int{28: 9 << 20}[recordSize]
		for i, country := range []string{"US", "GB", "DE", "FR"} {
			fields := record{"country_code": text(country)}
			if i < 2 {
				fields["padding"] = mmdbtype.Bytes(bytes.Repeat([]byte{byte(i)}, padding))
			}
			err = errors.Join(err, tree.Insert(&net.IPNet{IP: net.IP{192, 0, 2, byte(i)}, Mask: net.CIDRMask(32, 32)}, fields))
		}
		var database bytes.Buffer
		if _, writeErr := tree.WriteTo(&database); err != nil || writeErr != nil {
			t.Fatal(err, writeErr)
		}
		wantPlaces(t, open(t, geotest.Save(t, database.Bytes())),
			map[string]string{"192.0.2.0": "us", "192.0.2.1": "gb", "192.0.2.2": "de", "192.0.2.3": "fr", "192.0.2.4": "", "2002:c000:200::": ""})
	}
}

func TestTheFirstLayerThatKnowsAnAttributeWins(t *testing.T) {
	databases := open(t,
		geotest.Write(t, map[string]footprint.Place{"192.0.2.0/25": {Country: "us"}, "192.0.2.128/26": {Country: "ca"}}),
		geotest.Write(t, map[string]footprint.Place{"192.0.2.0/24": {ASN: 7, Country: "us", Subdivisions: []string{"us-ny"}}}))
	wantPlaces(t, databases, map[string]string{"192.0.2.1": "as7 us us-ny", "192.0.2.129": "as7 ca", "192.0.2.200": "as7 us us-ny"})

	geo := footprint.Layer(geofeed(t, "192.0.2.0/30,MX,MX-CMX\n192.0.2.4/30,,,,\n"), nil, databases)
	wantPlaces(t, geo, map[string]string{"192.0.2.1": "as7 mx mx-cmx", "192.0.2.5": "as7", "192.0.2.9": "as7 us us-ny"})
	client := ip("192.0.2.9")
	if allocations := testing.AllocsPerRun(100, func() { geo.Lookup(client) }); allocations > 0 {
		t.Errorf("Lookup makes %v allocations", allocations)
	}
	wantPlaces(t, open(t), map[string]string{"192.0.2.1": ""})
}

func TestAnOpenDatabaseDoesNotNeedItsFile(t *testing.T) {
	path := geotest.Write(t, map[string]footprint.Place{"192.0.2.0/24": {Country: "us"}})
	geo := open(t, path)
	if err := os.Truncate(path, 0); err != nil {
		t.Fatal(err)
	}
	wantPlaces(t, geo, map[string]string{"192.0.2.1": "us"})
	wantSet(t, "us", resolve(t, footprint.Context{Geo: geo}, object("countrycode", "us")).Sure, "192.0.2.0/24")
}

func TestUnusableDatabasesAreAllNamed(t *testing.T) {
	good := geotest.Bytes(t, map[string]footprint.Place{"192.0.2.0/24": {Country: "us"}})
	// Both branches of each node lead to the next, which doubles the networks at each step.
	rejoining := bytes.Clone(good)
	for node := range byte(100) {
		copy(rejoining[int(node)*7:], []byte{0, 0, node + 1, 0, 0, 0, node + 1})
	}
	faults := map[string]string{
		filepath.Join(t.TempDir(), "absent.mmdb"): "no such file or directory",
		t.TempDir():                             "not a regular file",
		geotest.Save(t, nil):                    "the file is empty",
		geotest.Save(t, good[:len(good)/2]):     "not a MaxMind database, or an incomplete one",
		geotest.Save(t, []byte("\x1f\x8b\x08")): "this is a compressed archive",
		geotest.Save(t, rejoining):              "the database is damaged",
		geotest.Save(t, geotest.Build(t, 4, map[string]record{"192.0.2.0/24": {"isp": text("x")}})): `the database (type "Test") has no country`,
	}
	var paths []string
	for path := range faults {
		paths = append(paths, path)
	}
	_, err := footprint.OpenGeo(paths...)
	for path, want := range faults {
		if err == nil || !strings.Contains(err.Error(), path+": "+want) {
			t.Errorf("got %v\nwant %s: %s", err, path, want)
		}
	}
}

func TestADamagedByteNeverPanics(t *testing.T) {
	good := geotest.Build(t, 4, map[string]record{
		"192.0.2.0/24": geotest.Record(footprint.Place{ASN: 7, Country: "us", Subdivisions: []string{"us-ny"}}),
	})
	path, refused := geotest.Save(t, good), 0
	for i := range good {
		damaged := bytes.Clone(good)
		damaged[i] ^= 0x65
		if err := os.WriteFile(path, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		if geo, err := footprint.OpenGeo(path); err != nil {
			refused++
		} else {
			geo.Lookup(ip("192.0.2.1"))
		}
	}
	if refused < len(good)/2 {
		t.Errorf("only %d of %d damaged files were refused", refused, len(good))
	}
}
