package metadata_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/metadata"
)

func object(name, value string) string {
	return fmt.Sprintf(`{"generic-metadata-type": %q, "generic-metadata-value": %s}`, name, value)
}

// with adds properties to a JSON object.
func with(object, properties string) string { return "{" + properties + "," + object[1:] }

func level(objects ...string) string { return `{"metadata": [` + strings.Join(objects, ",") + `]}` }

func path(pattern, level string) string {
	return fmt.Sprintf(`{"path-pattern": {"pattern": %q}, "path-metadata": %s}`, pattern, level)
}

func tree(level string, paths ...string) string {
	return with(level, `"paths": [`+strings.Join(paths, ",")+`]`)
}

func decode(tb testing.TB, text string) *metadata.Document {
	tb.Helper()
	doc, err := metadata.Decode("m.json", []byte(text))
	if err != nil {
		tb.Fatal(err)
	}
	return doc
}

func effective(tb testing.TB, objects ...string) *metadata.Effective {
	tb.Helper()
	return decode(tb, level(objects...)).Host("any.example").Resolve("/")
}

func publish(tb testing.TB, e *metadata.Effective) string {
	tb.Helper()
	published, err := e.Publish(metadata.Audience{})
	if err != nil {
		tb.Fatal(err)
	}
	return string(published)
}

func sameJSON(tb testing.TB, a, b string) bool {
	tb.Helper()
	var x, y any
	if err := json.Unmarshal([]byte(a), &x); err != nil {
		tb.Fatal(err)
	}
	if err := json.Unmarshal([]byte(b), &y); err != nil {
		tb.Fatal(err)
	}
	return reflect.DeepEqual(x, y)
}

// formatNeeds writes "Capability=a|b" for each need but the first, which is the object's own type.
func formatNeeds(needs []metadata.Need) string {
	var texts []string
	for _, need := range needs[1:] {
		texts = append(texts, strings.TrimPrefix(need.Capability, "FCI.")+"="+strings.Join(need.AnyOf, "|"))
	}
	return strings.Join(texts, " ")
}

const (
	headerAuth = `{"auth-type": "MI.HeaderAuth", "auth-value": {"header-name": "X-Key", "header-value": "s3cret-1"}}`
	awsAuth    = `{"auth-type": "MI.AWSv4Auth", "auth-value": {"access-key-id": "s3cret-2", "secret-access-key": "s3cret-3",
		"aws-region": "eu-north-1", "aws-service": "mediastore", "host-name": "b.example"}}`
)

func sources(auth string) string {
	return `{"sources": [{"endpoints": ["o.example"], "protocol": "https/1.1", "acquisition-auth": ` + auth + `}]}`
}

func published(object string) string {
	return with(object, `"mandatory-to-enforce": true, "safe-to-redistribute": true`)
}

// spellings has every type as the specifications' text defines it and, where
// their examples differ, as those write it.
var spellings = []struct{ name, text, example, needs string }{
	{name: "MI.SourceMetadata", needs: "AcquisitionProtocol=http/1.1|https/1.1",
		text: `{"sources": [{"endpoints": ["a.example", "[2001:db8::1]:81"], "protocol": "https/1.1"}, {"endpoints": ["b.example"], "protocol": "http/1.1"}]}`},
	{name: "MI.LocationACL", text: `{"locations": [{"action": "allow", "footprints": [{"footprint-type": "countrycode", "footprint-value": ["se"]}]}]}`},
	{name: "MI.LocationACL", text: `{"locations": []}`},
	{name: "MI.LocationACL", text: `{}`},
	{name: "MI.TimeWindowACL", text: `{"times": [{"action": "allow", "windows": [{"start": 0, "end": 1900000000}]}]}`},
	{name: "MI.ProtocolACL", text: `{"protocol-acl": [{"protocols": ["http/1.1"]}]}`},
	{name: "MI.DeliveryAuthorization", needs: "AuthTypes=autho:token|autho:urisigning",
		text: `{"delivery-auth-methods": [{"auth-type": "MI.UriSigning", "auth-value": {"enforce": true}}, {"auth-type": "Token", "auth-value": {}}]}`},
	{name: "MI.Cache", text: `{"exclude-path-pattern": "/tenant/*", "include-query-strings": []}`},
	{name: "MI.Auth", text: headerAuth, needs: "AuthTypes=authe:headerauth"},
	{name: "MI.Grouping", text: `{"ccid": "films"}`},
	{name: "MI.FallbackTarget", text: `{"host": "back.example:8443", "scheme": "https"}`, example: `{"Host": " Back.Example:8443", "scheme": "HTTPS"}`},

	{name: "MI.CachePolicy", text: `{"internal": "9", "external": "no-store", "force": true}`, example: `{"internal": 9, "external": "no-store", "force": "true"}`},
	{name: "MI.CachePolicy", text: `{"internal": "as-is", "external": ["30", "no-cache"]}`, example: `{"internal": "as-is", "external": "30, no-cache", "force": "False"}`},
	{name: "MI.NegativeCachePolicy",
		text:    `{"error-codes": ["410", "502"], "cache-policy": {"internal": "2", "force": true}}`,
		example: `{"error-codes": [410, "502"], "cache-policy": {"internal": "2", "force": "true"}}`},
	{name: "MI.StaleContentCachePolicy",
		text:    `{"stale-while-revalidating": true, "stale-if-error": ["404", "500"], "failed-refresh-ttl": 0}`,
		example: `{"stale-while-revalidating": "true", "stale-if-error": ["404", "500"], "failed-refresh-ttl": "0"}`},
	{name: "MI.CacheBypassPolicy", text: `{"bypass-cache": true}`, example: `{"bypass-cache": "true"}`},
	{name: "MI.ComputedCacheKey", text: `{"expression": "req.h.X-Variant"}`},
	{name: "MI.SourceMetadataExtended", needs: "AcquisitionProtocol=https/1.1 AcquisitionProtocol=http/1.1 SourceMetadataExtended=content-hash",
		text: `{"sources": [{"endpoints": ["a.example", "b.example:8443"], "protocol": "https/1.1", "origin-host": "in.example", "webroot": "/v2",
			"follow-redirects": false, "timeout-ms": 1500, "failover-errors": ["500"]}, {"endpoints": ["c.example"], "protocol": "http/1.1", "follow-redirects": true}],
			"load-balance": {"balance-algorithm": "content-hash", "balance-path-pattern": "^/v2/(.*)\\.m4s$"}}`},
	{name: "MI.LoadBalanceMetadata", text: `{"balance-algorithm": "random", "balance-weights": [3, 0, 1]}`, needs: "SourceMetadataExtended=random"},
	{name: "MI.SourceMetadataExtended", text: sources(headerAuth), example: sources(object("MI.Auth", headerAuth)),
		needs: "AuthTypes=authe:headerauth AcquisitionProtocol=https/1.1"},
	{name: "MI.SourceMetadataExtended", text: sources(awsAuth), example: sources(object("MI.Auth", awsAuth)),
		needs: "AuthTypes=authe:awsv4auth AcquisitionProtocol=https/1.1"},
	{name: "MI.CrossoriginPolicy", text: `{"allow-origin": {"allow-list": [{"pattern": "*"}], "wildcard-return": true}}`},
	{name: "MI.CrossoriginPolicy", text: corsPolicy},
	{name: "MI.AllowCompress", text: `{"allow-compress": true}`, example: `{"allow-compress": "true"}`},
	{name: "MI.TrafficType", text: `{"traffic-type": "live", "hints": ["low-latency"]}`},
	{name: "MI.OcnSelection", needs: "OcnSelection=type:home OcnSelection=medium:satellite OcnSelection=transport:mabr",
		text: `{"ocn-type": "HOME", "ocn-delivery": {"ocn-medium": "SATELLITE", "ocn-transport": "MABR"}, "ocn-selection": "attempt-or-failed"}`},
	{name: "MI.OcnSelection", text: `{"ocn-type": "EDGE", "ocn-selection": "best-effort"}`, example: `{"ocn-type": "EDGE", "ocn-selection": "best effort"}`},
	{name: "MI.ServiceIDs", text: `{"service-id": "77", "service-name": "Films", "property-id": "path_element(req.uri, 2)", "property-id-is-expression": true}`},
	{name: "MI.PrivateFeatureList", needs: "PrivateFeatures=acme/pacing",
		text:    `{"features": [{"feature-oid": "Acme", "feature-type": "Pacing", "feature-value": {"mode": "on"}}]}`,
		example: `{"feature": {"feature-oid": "Acme", "feature-type": "Pacing", "feature-value": {"mode": "on"}}}`},
	{name: "MI.RequestRouting", text: `{"request-routing-modes": ["HTTP", "MANIFEST_REWRITE"]}`, needs: "RequestRouting=http|http-r|manifest_rewrite"},
	{name: "MI.CdnTransport", text: `{"cdn-transport-name": "mcast", "cdn-transport-selection": "attempt-or-besteffort"}`},
	{name: "MI.MediaServiceDescription",
		text:    `{"manifestURL": "/one/m.mpd", "mediaServiceName": "One", "maximumBitrate": 8000000}`,
		example: `{"manifestURL": "/one/m.mpd", "mediaServiceName": "One", "maximumBitRate": 8000000}`},

	{name: "MI.ProcessingStages", needs: "ProcessingStages=expressionmatch ProcessingStages=responsetransform Metadata=mi.cachepolicy",
		text: `{"origin-response": [{"match": {"expression": "resp.status == 206"}, "stage-metadata": [{
			"generic-metadata": [` + published(object("MI.CachePolicy", `{"href": "https://mi.example/policy"}`)) + `],
			"response-transform": {"headers": {"add": [{"name": "X-A", "value": "b"}], "delete": ["Age"]}}}]}]}`,
		example: `{"origin-response": [{"match": {"expression": "resp.status == 206"}, "stage-metadata": {
			"generic-metadata": [{"type": "MI.CachePolicy", "href": "https://mi.example/policy"}],
			"response-transform": {"headers": {"add": [{"name": "X-A", "value": "b"}], "delete": ["Age"]}}}}]}`},
	{name: "MI.ProcessingStages", needs: "Metadata=mi.cachebypasspolicy ProcessingStages=requesttransform",
		text: `{"client-request": [{"stage-metadata": [{"generic-metadata": [` + published(object("MI.CacheBypassPolicy", `{"bypass-cache": true}`)) + `]}]}],
			"origin-request": [{"stage-metadata": [{"request-transform": {"uri": "req.uri.path", "uri-is-expression": true,
			"headers": {"replace": [{"name": "Accept-Encoding", "value": "br"}]}}}]}]}`},
	{name: "MI.ProcessingStages", needs: "ProcessingStages=responsetransform",
		text: `{"client-response": [{"stage-metadata": [{"response-transform": {"response-status": 451,
			"headers": {"add": [{"name": "X-A", "value": "req.h.host . '!'", "value-is-expression": true}]}}}]}]}`,
		example: `{"client-response": [{"stage-metadata": {"response-transform": {"headers": {"response-status": "451",
			"add": [{"name": "X-A", "value": "req.h.host . '!'", "value-is-expressions": true}]}}}}]}`},
	{name: "MI.ProcessingStages", needs: "ProcessingStages=responsetransform",
		text: `{"client-request": [{"stage-metadata": [{"response-transform": {"synthetic": {"response-status": 410,
			"headers": [{"name": "content-type", "value": "text/html"}], "body": "'no '.req.uri"}}}]}]}`,
		example: `{"client-request": [{"stage-metadata": {"response-transform": {"synthetic": {"response-status": "410",
			"headers": [{"name": "content-type", "value": "text/html"}], "response-body": "'no '.req.uri", "body-is-expression": false}}}}]}`},

	{name: "vendor.Thing", text: `{"Keep": [1, null, "<as is>"]}`},
}

func TestEverySpellingIsPublishedAsTheTextHasIt(t *testing.T) {
	for _, s := range spellings {
		for _, value := range []string{s.text, s.example} {
			if value == "" {
				continue
			}
			doc := decode(t, level(object(s.name, value)))
			e := doc.Host("any.example").Resolve("/")
			if got := publish(t, e); !sameJSON(t, got, level(published(object(s.name, s.text)))) {
				t.Errorf("%s %s\nis published as %s", s.name, value, got)
			}
			if got := formatNeeds(e.Needs); got != s.needs || e.Needs[0].AnyOf[0] != strings.ToLower(s.name) {
				t.Errorf("%s needs %v, want %s", s.name, e.Needs, s.needs)
			}
			if doc.Warnings() != nil {
				t.Errorf("%s: %v", s.name, doc.Warnings())
			}
		}
	}
}

func TestValuesAreTyped(t *testing.T) {
	e := effective(t, object("mi.CrossOriginPolicy", corsPolicy), object("MI.SourceMetadata", sources(awsAuth)))
	if policy, ok := e.Objects[0].Value.(*metadata.CrossoriginPolicy); !ok || *policy.MaxAge != 600 || e.Objects[0].Type != "MI.CrossoriginPolicy" {
		t.Errorf("got %+v", e.Objects[0])
	}
	auth := e.Objects[1].Value.(*metadata.SourceMetadata).Sources[0].AcquisitionAuth.Value.(*metadata.AWSv4Auth)
	if auth.Region != "eu-north-1" || auth.SecretAccessKey.Reveal() != "s3cret-3" {
		t.Errorf("got %+v", auth)
	}
	if printed := fmt.Sprintf("%v %+v %#v", auth, auth, auth); strings.Contains(printed, "s3cret") {
		t.Errorf("printed as %s", printed)
	}
}

func TestDisplayHidesWhateverCouldBeSecret(t *testing.T) {
	e := effective(t,
		object("MI.SourceMetadata", sources(headerAuth)),
		object("MI.SourceMetadataExtended", sources(awsAuth)),
		object("MI.Auth", `{"auth-type": "vendor.Auth", "auth-value": {"key": "s3cret-4"}}`),
		object("vendor.Thing", `{"key": "s3cret-5"}`),
		object("MI.PrivateFeatureList", `{"features": [{"feature-oid": "a", "feature-type": "b", "feature-value": "s3cret-6"}]}`),
		object("MI.ProcessingStages", `{"origin-request": [{"stage-metadata": {"request-transform": {"headers": {"add": [{"name": "K", "value": "s3cret-7"}]}}}}]}`),
		`{"type": "MI.Grouping", "href": "https://mi.example/g?key=s3cret-8"}`)
	shown, err := json.Marshal(e)
	if err != nil || strings.Contains(string(shown), "s3cret") || !strings.Contains(string(shown), "eu-north-1") {
		t.Errorf("shown as %s, %v", shown, err)
	}
	if got := strings.Count(publish(t, e), "s3cret"); got != 8 {
		t.Errorf("%d of 8 secrets are published", got)
	}
}

func TestOnlyMandatoryObjectsAreNeeded(t *testing.T) {
	optional := with(object("MI.SourceMetadata", sources(awsAuth)), `"mandatory-to-enforce": false`)
	if needs := effective(t, optional).Needs; needs != nil {
		t.Errorf("needs %v", needs)
	}
	either := effective(t, object("MI.SourceMetadata", `{}`), object("MI.SourceMetadataExtended", `{}`)).Needs
	if got := fmt.Sprint(either); got != "[{FCI.Metadata [mi.sourcemetadata mi.sourcemetadataextended]}]" {
		t.Errorf("with both source types: %s", got)
	}
}

func TestFaults(t *testing.T) {
	stage := func(name, metadata string) string {
		return object("MI.ProcessingStages", `{"`+name+`": [{"stage-metadata": `+metadata+`}]}`)
	}
	source := func(endpoint string) string {
		return object("MI.SourceMetadata", `{"sources": [{"endpoints": [`+endpoint+`], "protocol": "http/1.1"}]}`)
	}
	for text, want := range map[string]string{
		object("MI.LocationACL", `{"locatoins": []}`):                `locatoins: unknown key; did you mean "locations"?`,
		object("MI.LocationACL", `{"locations": [null]}`):            `locations[0]: null is not allowed`,
		object("MI.LocationACL", `[]`):                               `expected an object, found an array`,
		object("MI.TrafficType", `{}`):                               `"traffic-type" is missing`,
		object("MI.TrafficType", `{"traffic-type": "liv"}`):          `"liv" is not one of vod, live, object, object-download; did you mean "live"?`,
		object("MI.CachePolicy", `{"internal": "5s"}`):               `"5s" is not a number of seconds`,
		object("MI.CachePolicy", `{"force": "maybe"}`):               `"maybe" is neither true nor false`,
		object("MI.ComputedCacheKey", `{"expression": "req.url"}`):   `expression: column 1: unknown variable "req.url"`,
		object("MI.OcnSelection", `{}`):                              `"ocn-type" or "ocn-delivery" is needed`,
		object("MI.OcnSelection", `{"ocn-delivery": {}}`):            `"ocn-medium" or "ocn-transport" is needed`,
		object("MI.LoadBalanceMetadata", `{"balance-weights": [0]}`): `every weight is 0`,
		object("MI.Auth", object("MI.Cache", `{}`)):                  `expected MI.Auth`,
		object(" ", `{}`): `the type is empty`,
		object("MI.SourceMetadataExtended", `{"load-balance": {"balance-weights": [1]}}`):                              `1 weights for 0 sources`,
		object("MI.StaleContentCachePolicy", `{"stale-if-error": ["200"]}`):                                            `"200" is not an HTTP error status`,
		object("MI.HeaderAuth", `{"header-name": "K", "header-value": "s3cret\n1"}`):                                   `has a control character`,
		object("MI.TimeWindowACL", `{"times": [{"windows": [{"start": 9, "end": 1}]}]}`):                               `ends before it starts`,
		object("MI.TimeWindowACL", `{"times": [{"windows": [{"start": 17e11, "end": 18e11}]}]}`):                       `not milliseconds`,
		object("MI.LocationACL", `{"locations": [{"footprints": {"footprint-type": "x", "footprint-value": ["1"]}}]}`): `cannot use the footprint type "x"`,
		source(``):                        `a source needs an endpoint`,
		source(`"https://u:s3cret@host"`): `not a URL`,
		source(`"a b"`):                   `"a b" is not a host name`,
		source(`"a:99999"`):               `"99999" is not a port`,
		stage("client-response", `{"request-transform": {}}`):                                                           `a response stage cannot have a request-transform`,
		stage("client-request", `{"request-transform": {"uri": "req.uri.path"}}`):                                       `set uri-is-expression`,
		stage("client-request", `{"response-transform": {"response-status": 99}}`):                                      `"99" is not from 200 to 599`,
		stage("client-request", `{"response-transform": {"synthetic": {}}}`):                                            `"response-status" is missing`,
		stage("client-request", `{"response-transform": {"headers": {"delete": ["a b"]}}}`):                             `"a b" is not a header`,
		stage("client-request", `{"response-transform": {"headers": {"add": [{"name": "a", "value": "s3cret\r\n"}]}}}`): `cannot have a line break`,
		stage("client-request", `{"generic-metadata": [`+object("MI.ProcessingStages", `{}`)+`]}`):                      `cannot hold processing stages`,
		`{"type": "MI.LocationACL", "href": "https://mi.example/acl"}`:                                                  `does not fetch metadata`,
		`{"href": "other.json"}`: `cannot link to one`,
	} {
		_, err := metadata.Decode("m.json", []byte(level(text)))
		if err == nil || !strings.HasPrefix(err.Error(), "m.json:1:") || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s:\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestAllFaultsAreListed(t *testing.T) {
	_, err := metadata.Decode("m.json", []byte("{\"metadata\": [\n"+object("MI.Grouping", `{"cid": 1}`)+",\n"+object("MI.FallbackTarget", `{}`)+"]}"))
	want := `m.json:2:76: metadata[0].generic-metadata-value.cid: unknown key; did you mean "ccid"?
m.json:3:74: metadata[1].generic-metadata-value: "host" is missing`
	if err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range spellings {
		f.Add(tree(level(), path("/a/*", level(object(s.name, s.text)))), "/b/%2e%2e/a;x//c?d=1")
	}
	f.Fuzz(func(t *testing.T, text, uri string) {
		doc, err := metadata.Decode("m.json", []byte(text))
		if err != nil || doc.Host("a.example") == nil {
			return
		}
		host := doc.Host("a.example")
		allows(host, nil, "192.0.2.1", uri)
		_, _ = host.Resolve(uri).CacheKey(&request(uri).Env) // an expression may fail, but not panic
		once := publish(t, host.All()[0])
		if twice := publish(t, decode(t, once).Host("a.example").All()[0]); !sameJSON(t, once, twice) {
			t.Errorf("published as %s\nand then as %s", once, twice)
		}
	})
}
