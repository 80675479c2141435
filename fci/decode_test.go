package fci

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

func capability(capabilityType, value string) string {
	return fmt.Sprintf(`{"capability-type": %q, "capability-value": %s}`, capabilityType, value)
}

func document(capabilities ...string) string {
	return `{"capabilities": [` + strings.Join(capabilities, ",\n") + `]}`
}

// decode fails unless the warnings hold warning, or there are none and it is empty.
func decode(t *testing.T, text, warning string) *Advertisement {
	t.Helper()
	advertisement, err := Decode("a.json", []byte(text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if got := strings.Join(advertisement.Warnings, "\n"); !strings.Contains(got, warning) || warning == "" && got != "" {
		t.Errorf("%s:\ngot warnings %s\nwant %s", text, got, warning)
	}
	return advertisement
}

var listCases = []struct{ capabilityType, value, want, warning string }{
	{TypeDeliveryProtocol, `{"delivery-protocols": ["HTTP/1.1", " https/1.1 ", ""]}`, "http/1.1 https/1.1", ""},
	{TypeDeliveryProtocol, `["https/1.1"]`, "https/1.1", ""},
	{TypeDeliveryProtocol, `[{"DeliveryProtocols": "http/1.1"}]`, "http/1.1", ""},
	{TypeDeliveryProtocol, `{"delivery-protocols": ["http1.1"]}`, "http/1.1", `read as "http/1.1"`},
	{TypeDeliveryProtocol, `{"delivery-protocols": ["http1.2"]}`, "http1.2", "unknown protocol"},
	{TypeAcquisitionProtocol, `{"acquisition-protocols": []}`, "", ""},
	{TypeRedirectionMode, `{"redirection-modes": ["DNS-I", "HTTP_R"]}`, "dns-i http-r", ""},
	{TypeRedirectionMode, `"HTTP-I"`, "http-i", ""},
	{TypeRedirectionMode, `["I-HTTP"]`, "http-i", "read as"},
	{TypeMetadata, `{"metadata": ["MI.CachePolicy", "Grouping"]}`, "mi.cachepolicy mi.grouping", `read as "MI.Grouping"`},
	{TypeLogging, `{"record-type": "cdni_http_request_v1"}`, "cdni_http_request_v1 cdni_http_request_v1/s-ccid cdni_http_request_v1/s-sid", ""},
	{TypeLogging, `{"record-type": "cdni_http_request_v1", "fields": []}`, "cdni_http_request_v1", ""},
	{TypeLogging, `{"record-type": "own", "fields": ["S-CCID"]}`, "own own/s-ccid", ""},
	{TypeAuthTypes, `{"authe-types": ["AWSv4Auth", "MI.HeaderAuth"], "autho-types": "UriSigning"}`, "authe:awsv4auth authe:headerauth autho:urisigning", ""},
	{TypeAuthTypes, `{}`, "", ""},
	{TypeProcessingStages, `{"features": ["ExpressionMatch", "ResponseTransform"]}`, "expressionmatch responsetransform", ""},
	{TypeProcessingStages, `{}`, "", ""},
	{TypeSourceMetadataExtended, `{"load-balance": ["random", "ip-hash"]}`, "random ip-hash", ""},
	{TypeRequestRouting, `{"request-routing-modes": ["HTTP-R", "MANIFEST_REWRITE"]}`, "http manifest_rewrite", "read as"},
	{TypeRequestRouting, `{}`, "dns http manifest_rewrite", ""},
	{TypePrivateFeatures, `{"features": [{"feature-oid": "Acme", "feature-type": "Pacing"}]}`, "acme/pacing", ""},
	{TypeOcnSelection, `{"ocn-type-list": ["EDGE"], "ocn-delivery-list": [{"ocn-medium": ["SATELLITE"], "ocn-transport": "MABR"}]}`, "type:edge medium:satellite transport:mabr", ""},
}

func TestLists(t *testing.T) {
	for _, c := range listCases {
		got := decode(t, document(capability(c.capabilityType, c.value)), c.warning).Capabilities[0]
		if got.Type != c.capabilityType || strings.Join(got.Supports, " ") != c.want {
			t.Errorf("%s: got %s %q, want %q", c.value, got.Type, got.Supports, c.want)
		}
	}
}

var targetCases = []struct {
	value   string
	want    RedirectTarget
	warning string
}{
	{`{}`, RedirectTarget{}, ""},
	{`{"dns-target": {}, "http-target": {"host": ""}, "redirecting-hosts": []}`, RedirectTarget{}, ""},
	{
		`{"redirecting-hosts": ["Video.Example.:8080", "*.live.example"], "dns-target": {"host": "Edge.example.:53"},
		  "http-target": {"host": "edge.example:8443", "scheme": "HTTPS", "path-prefix": "/u%207/", "include-redirecting-host": "true"}}`,
		RedirectTarget{[]string{"video.example", "*.live.example"}, &Target{Host: "edge.example"}, &Target{"edge.example:8443", "https", "/u%207/", true}}, "",
	},
	{`[{"dns-target": {"host": "2001:DB8::0:1"}}]`, RedirectTarget{DNS: &Target{Host: "[2001:db8::1]"}}, ""},
	{`{"dns-target": {"host": "::ffff:192.0.2.1"}}`, RedirectTarget{DNS: &Target{Host: "192.0.2.1"}}, ""},
	{`{"dns-target": "bücher.example"}`, RedirectTarget{DNS: &Target{Host: "xn--bcher-kva.example"}}, "read as"},
	{`{"http-target": {"host": "https://edge.example/"}}`, RedirectTarget{HTTP: &Target{Host: "edge.example", Scheme: "https"}}, "read as the scheme"},
	{`{"http-target": {"host": "[2001:db8::1]:81", "path-prefix": "u7"}}`, RedirectTarget{HTTP: &Target{Host: "[2001:db8::1]:81", PathPrefix: "/u7/"}}, "slash"},
	{`{"redirecting-hots": ["a.example"]}`, RedirectTarget{Hosts: []string{"a.example"}}, `read as "redirecting-hosts"`},
	{`{"http-traget": {"host": "edge.example"}}`, RedirectTarget{}, `did you mean "http-target"?`},
}

func TestRedirectTargets(t *testing.T) {
	for _, c := range targetCases {
		got := decode(t, document(capability(TypeRedirectTarget, c.value)), c.warning).Capabilities[0].Target
		if !reflect.DeepEqual(*got, c.want) {
			t.Errorf("%s: got %q %+v %+v", c.value, got.Hosts, got.DNS, got.HTTP)
		}
	}
}

func TestNoTargetCanAddAHeaderOrChangeTheHost(t *testing.T) {
	for _, target := range []Target{
		{}, {Host: "a.example\r\nX: y"}, {Host: "a.example@b.example"}, {Host: "a.example/"}, {Host: `a.example\b`}, {Host: "a.example#"},
		{Host: "a..example"}, {Host: "a.example:"}, {Host: "a.example:0"}, {Host: "a.example:65536"}, {Host: "[a.example]"}, {Host: "[fe80::1%25x]"},
		{Host: "192.0.2.256"}, {Host: "3221225985"}, {Host: "*.example"}, {Host: strings.Repeat("a", 64) + ".example"}, {Host: strings.Repeat("a.", 130) + "a"},
		{Host: "a.example", Scheme: "javascript"}, {Host: "a.example", PathPrefix: "/a\r\nX: y/"}, {Host: "a.example", PathPrefix: "/a?b/"},
		{Host: "a.example", PathPrefix: "/a#/"}, {Host: "a.example", PathPrefix: `/\b/`}, {Host: "a.example", PathPrefix: "/%4/"},
	} {
		if _, err := target.Normalize(); err == nil || target.Validate() == nil {
			t.Errorf("%+v passed", target)
		}
	}
}

func describeLimits(advertisement *Advertisement) string {
	var lines []string
	for _, limit := range allLimits(advertisement) {
		line := fmt.Sprintf("%s %s %v-%v %v", limit.ID, limit.Type, limit.Soft, limit.Hard, limit.Hosts)
		if limit.Current != nil {
			line += fmt.Sprint(" at ", *limit.Current)
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "; ")
}

func allLimits(advertisement *Advertisement) (limits []Limit) {
	for _, c := range advertisement.Capabilities {
		limits = append(limits, c.Limits...)
		for _, transport := range c.Transports {
			limits = append(limits, transport.Limits...)
		}
	}
	return limits
}

const egress = `"limit-type": "egress", "maximum-hard": 9`

var limitCases = []struct{ value, want, warning string }{
	{`{"limits": [{"id": "a", "limit-type": "Storage_Size", "maximum-hard": "5e3", "maximum-soft": 40, "current": 0}]}`, "a storage-size 40-5000 [] at 0", ""},
	{`{"limits": []}`, "", ""},
	{`[{"limits": null}]`, "", ""},
	{`[{` + egress + `}, {` + egress + `}]`, "egress egress 9-9 []; egress#2 egress 9-9 []", ""},
	{`{"limits": [{` + egress + `}, {"id": "egress", ` + egress + `}]}`, "egress#2 egress 9-9 []; egress egress 9-9 []", ""},
	{`{"limits": {` + egress + `, "maximum-soft": 12}}`, "egress egress 9-9 []", "above maximum-hard"},
	{`{"limits": [{` + egress + `, "maximum-sotf": 3, "currnt": 4}]}`, "egress egress 3-9 [] at 4", `read as "current"`},
	{`{"limits": [{"limit-type": "watts", "maximum-hard": 9, "current": 9}]}`, "watts watts 9-9 [] at 9", "enforced against its readings"},
	{`{"limits": [{"limit-type": "request", "maximum-hard": 9}]}`, "requests requests 9-9 []", `read as "requests"`},
	{`{"limits": [{` + egress + `, "telemetry-source": {"id": "", "metric": ""}}]}`, "egress egress 9-9 []", ""},
	{`{"limits": [{` + egress + `, "telemetry_source": {"id": "s", "metric": "m"}}]}`, "egress/s/m egress 9-9 []", `source "s" is not advertised`},
	// Traffic Control, in its two shapes.
	{`[{"limits": [{"id": "a", "scope": {"type": "published-host", "value": ["B.example"]}, ` + egress + `}]}]`, "a egress 9-9 [b.example]", ""},
	{`[{"limits": [{"id": "a", "scope": {"type": "service-id", "value": ["b.example"]}, ` + egress + `}]}]`, "a egress 9-9 []", "binds all traffic"},
	{`[{"limits": [{"id": "a", "scope": {"type": "host", "value": ["b.example", "no host"]}, ` + egress + `}]}]`, "a egress 9-9 []", "binds all traffic"},
	{`[{"limits": [{"id": "a", "scope": {"type": "host", "value": []}, ` + egress + `}]}]`, "a egress 9-9 []", "binds all traffic"},
	{`[{"limits": [{"id": "a", "scope": "b.example", ` + egress + `}]}]`, "a egress 9-9 []", "binds all traffic"},
	{
		`[{"total-limits": [{` + egress + `}], "host-limits": [{"host": "b.example", "limits": [{` + egress + `}]}]}]`,
		"egress egress 9-9 []; egress@b.example egress 9-9 [b.example]", "",
	},
}

func TestLimits(t *testing.T) {
	for _, c := range limitCases {
		if got := describeLimits(decode(t, document(capability(TypeCapacityLimits, c.value)), c.warning)); got != c.want {
			t.Errorf("%s:\n got %s\nwant %s", c.value, got, c.want)
		}
	}
}

func TestLimitsUnderAnotherTypeNameStillBind(t *testing.T) {
	const value = `{"limits": [{` + egress + `}]}`
	for name, warning := range map[string]string{
		"fci.capacity-limits": "", "CapacityLimits": "", "FCI.CapacityLimit": "read as", "FCI.CapacityLimits.v2": "no other limits",
	} {
		if got := describeLimits(decode(t, document(capability(name, value)), warning)); got != "egress egress 9-9 []" {
			t.Errorf("%s: got %q", name, got)
		}
	}
	both := decode(t, document(capability("FCI.CapacityLimits.v2", `{"new": 1}`), capability(TypeCapacityLimits, value)), "in favour of")
	if len(both.Capabilities) != 1 {
		t.Errorf("got %d capabilities", len(both.Capabilities))
	}
}

func TestMisspeltTargetIsIgnoredButMisspeltFootprintsNarrow(t *testing.T) {
	if got := decode(t, document(capability("FCI.RedirecTarget", `{}`)), `did you mean "FCI.RedirectTarget"?`); len(got.Capabilities) != 0 {
		t.Errorf("got %+v", got.Capabilities)
	}
	got := decode(t, document(`{"capability-type": "FCI.RedirectTarget", "capability-value": {},
		"foorprints": [{"footprint-type": "asn", "footprint-value": "AS64496"}]}`), `read as "footprints"`)
	if len(got.Capabilities[0].Footprints) != 1 {
		t.Error("the target became global")
	}
}

var richDocument = document(
	capability(TypeCapacityLimits, `{"limits": [{`+egress+`, "telemetry-source": {"id": "north", "metric": "bits"}}]}`),
	capability(TypeTelemetry, `{"sources": [{"id": "north", "type": "generic", "configuration": {"url": "usage.example/n"},
		"metrics": [{"name": "bits", "time-granularity": 300, "data-percentile": "95", "latency": 1500}]}]}`),
	capability(TypeCdnTransport, `{"cdn-transport-list": [
		{"cdn-transport-name": "mabr", "cdn-transport-type": "MULTICAST", "cdn-transport-traffic-types": [{"traffic-type": "LIVE"}],
		 "cdn-transport-capacity-limit": [{"id": "m", "limit-type": "ingress", "maximum-hard": 7, "current": 2},
		                                  {"id": "m", `+egress+`, "telemetry-source": {"id": "north", "metric": "bits"}}]},
		{"cdn-transport-name": "lab", "cdn-transport-staging": true, "cdn-transport-capacity-limits": [{`+egress+`}]}]}`),
)

func TestTelemetryAndTransports(t *testing.T) {
	got := decode(t, richDocument, `the id "m" is used by 2 limits`)
	want := "egress/north/bits egress 9-9 []; m/mabr/ingress ingress 7-7 [] at 2; m/mabr/egress/north/bits egress 9-9 []; lab/egress egress 9-9 []"
	if describeLimits(got) != want {
		t.Errorf("got %s", describeLimits(got))
	}
	for _, limit := range allLimits(got) {
		if limit.Source != "" && (limit.Granularity != 5*time.Minute || limit.Latency != 25*time.Minute || limit.Percentile != 95) {
			t.Errorf("%s lacks its metric's timing: %+v", limit.ID, limit)
		}
	}
	if source := got.Capabilities[1].Sources[0]; source.ID != "north" || source.URL != "usage.example/n" {
		t.Errorf("got %+v", source)
	}
	mabr, lab := got.Capabilities[2].Transports[0], got.Capabilities[2].Transports[1]
	if !mabr.Multicast || mabr.Staging || fmt.Sprint(mabr.TrafficTypes) != "[live]" || lab.Multicast || !lab.Staging {
		t.Errorf("got %+v and %+v", mabr, lab)
	}
}

func TestEnvelopes(t *testing.T) {
	one := capability(TypeRedirectionMode, `"DNS-I"`)
	alto := `{"meta": {"dependent-vtags": [{"resource-id": "net", "tag": "7"}]}, "cdni-advertisement": {"capabilities-with-footprints": [` + one + `]}}`
	for text, warning := range map[string]string{alto: "", `{"response": ` + document(one) + `}`: "", "[" + one + "]": "read as", one: "read as"} {
		if got := decode(t, text, warning); len(got.Capabilities) != 1 {
			t.Errorf("%s: got %+v", text, got)
		}
	}
	if got := decode(t, alto, "").DependsOn; !reflect.DeepEqual(got, []VersionTag{{"net", "7"}}) {
		t.Errorf("got %v", got)
	}
}

func TestSavedAnotherWay(t *testing.T) {
	want := describeLimits(decode(t, richDocument, "used by"))
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(richDocument)
	if err != nil {
		t.Fatal(err)
	}
	for _, text := range []string{"\uFEFF" + richDocument, wide, strings.ReplaceAll(richDocument, "\n", "\r\n\r\n"), strings.ReplaceAll(richDocument, "-", "_")} {
		if got := describeLimits(decode(t, text, "used by")); got != want {
			t.Errorf("got %s", got)
		}
	}
}

func limitsOf(limit string) string {
	return document(capability(TypeCapacityLimits, `{"limits": [`+limit+`]}`))
}

var rejected = map[string]string{
	``:                                   "empty",
	`<html>`:                             "HTML",
	`{"capabilities": [`:                 "not valid JSON",
	`{}`:                                 `"capabilities" is missing`,
	`[]`:                                 `expected an object with "capabilities"`,
	`null`:                               `expected an object with "capabilities"`,
	`{"capabilities": 3}`:                "expected an object, found a number",
	`{"network-map": {}}`:                "ALTO network map",
	`{"resources": {}}`:                  "ALTO directory",
	`{"meta": {"code": "E_SYNTAX"}}`:     `ALTO error "E_SYNTAX"`,
	`[{"footprint-namespace": "a"}]`:     "named footprints",
	document(`{"capability-value": {}}`): `"capability-type" is missing`,
	document(`{"capability-type": "FCI.Metadata"}`):                                    `"capability-value" is missing`,
	document(capability(TypeDeliveryProtocol, `{"protocols": []}`)):                    `"delivery-protocols" is missing`,
	document(capability(TypeRedirectTarget, `{"redirecting-hosts": [""]}`)):            "host is empty",
	document(capability(TypeRedirectTarget, `{"http-target": {"hots": "a.example"}}`)): `"host" is missing`,
	document(capability(TypeCapacityLimits, `{"caps": [1]}`)):                          `"limits" is missing`,
	document(capability(TypeCapacityLimits, `5`)):                                      "expected an object",
	limitsOf(`null`):                                                                                     "expected an object",
	limitsOf(`{"limit-type": "egress"}`):                                                                 `"maximum-hard" is missing`,
	limitsOf(`{"maximum-hard": 1}`):                                                                      `"limit-type" is missing`,
	limitsOf(`{"limit-type": "egress", "maximum-hard": "50 Gbps"}`):                                      "not a number",
	limitsOf(`{` + egress + `, "current": -1}`):                                                          "negative",
	limitsOf(`{` + egress + `, "maximum_hard": 99}`):                                                     "given twice",
	limitsOf("{" + egress + ", \"id\": \"r\xe9gion\"}"):                                                  "not UTF-8",
	limitsOf(`{` + egress + `, "id": "a\nb"}`):                                                           "cannot be printed",
	limitsOf(`{` + egress + `, "telemetry-source": {"id": "a"}}`):                                        `"metric" is missing`,
	limitsOf(`{` + egress + `, "telemetry-source": "a"}`):                                                "expected an object",
	document(capability(TypeTelemetry, `{"id": "a", "metrics": {"name": "m", "latency": 1e18}}`)):        "more than the limit",
	document(capability(TypeCdnTransport, `[{"cdn-transport-name": "a"}, {"cdn-transport-name": "a"}]`)): "listed twice",
	document(`{"capability-type": "FCI.Metadata", "capability-value": [], "footprints": {"footprint-type": "expr", "footprint-value": "ep.asn =="}}`): "footprint-value",
}

func TestRejected(t *testing.T) {
	for text, want := range rejected {
		if got, err := Decode("a.json", []byte(text)); got != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestEveryFaultIsListedWithItsPlace(t *testing.T) {
	_, err := Decode("a.json", []byte(document(
		capability(TypeRedirectTarget, `{"http-target": {"host": "a b", "scheme": "ftp"}}`),
		capability(TypeCapacityLimits, `{"limits": [{"limit-type": "egress"}]}`))))
	want := `a.json:1:106: capabilities[0].capability-value.http-target.host: host "a b": ' ' cannot be part of a host name
a.json:1:123: capabilities[0].capability-value.http-target.scheme: scheme "ftp": want http or https
a.json:2:75: capabilities[1].capability-value.limits[0]: "maximum-hard" is missing`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v", err)
	}
}

func TestInputLimits(t *testing.T) {
	limit := `{` + egress + `}`
	for want, text := range map[string]string{
		"limit of 10000 capacity limits": limitsOf(strings.Repeat(limit+",", maxLimits) + limit),
		"limit of 64 keys":               limitsOf(`{` + strings.Repeat(`"currnt": 1, `, 100_000) + egress + `}`),
		"limit of 100000 metadata":       document(capability(TypeMetadata, `[`+strings.Repeat(`"",`, maxListLength)+`""]`)),
		"values together are larger":     document(capability(TypeMetadata, `[`+strings.Repeat(" ", maxValueBytes)+`]`)),
		"nested deeper":                  document(capability("Other", strings.Repeat("[", 200)+strings.Repeat("]", 200))),
	} {
		if _, err := Decode("a.json", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %.200v, want %s", err, want)
		}
	}
}

func TestKeepsNoReferenceToTheDocument(t *testing.T) {
	text := strings.Replace(richDocument, `"capability-value"`, `"footprints": [{"footprint-type": "named", "footprint-value": "a"},
		{"footprint-type": "ipv4cidr", "footprint-value": "192.0.2.0/24"}], "capability-value"`, 1)
	data := []byte(text)
	got, _ := Decode("a.json", data)
	copy(data, bytes.Repeat([]byte("x"), len(data)))
	if !reflect.DeepEqual(got, decode(t, text, "used by")) {
		t.Error("overwriting the document changed the advertisement")
	}
}

func TestDecodeNetworkMap(t *testing.T) {
	got, err := DecodeNetworkMap("m.json", []byte(`{"meta": {"vtag": [{"resource-id": "net", "tag": "7"}]},
		"network-map": {"metro": {"ipv4": ["203.0.113.0/24"], "mac": ["00:00:5e:00:53:01"]}, "rest": {"ipv6": "::/0"}}}`))
	if err != nil || got.Version != (VersionTag{"net", "7"}) || len(got.Warnings) != 1 {
		t.Fatalf("got %+v, %v", got, err)
	}
	for text, want := range map[string]string{
		`{}`: `"network-map" is missing`, `[]`: "expected an object", `null`: "expected an object",
		`{"network-map": {"a": {"ipv4": ["192.0.2.0/33"]}}}`:                              "not an address prefix",
		`{"network-map": {"a": {"ipv4": "192.0.2.0/24"}, "b": {"ipv4": "192.0.2.0/24"}}}`: "in two PIDs",
	} {
		if _, err := DecodeNetworkMap("m.json", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func BenchmarkDecode300kPrefixes(b *testing.B) {
	const count = 300_000
	var prefixes strings.Builder
	for i := range count {
		fmt.Fprintf(&prefixes, `,"%d.%d.%d.0/24"`, 11+i>>16, i>>8&255, i&255)
	}
	data := []byte(document(`{"capability-type": "FCI.RedirectTarget", "capability-value": {"dns-target": {"host": "edge.example"}},
		"footprints": [{"footprint-type": "ipv4cidr", "footprint-value": [` + prefixes.String()[1:] + `]}]}`))
	b.SetBytes(int64(len(data)))
	b.ReportAllocs()
	for b.Loop() {
		if got, err := Decode("a.json", data); err != nil || got.Capabilities[0].Footprints[0].Prefixes.Len() != count {
			b.Fatal(err)
		}
	}
}
