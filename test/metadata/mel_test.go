package metadata_test

import (
	"strings"
	"testing"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/geotest"
	"github.com/ucdn/ucdn/internal/testkit"
)

func TestMELCommand(t *testing.T) {
	t.Parallel()
	binary := testkit.Binary(t)
	database := geotest.Write(t, map[string]footprint.Place{"192.0.2.0/24": {ASN: 64496, Country: "ca", Subdivisions: []string{"ca-qc"}}})
	for _, c := range []struct {
		args           []string
		code           int
		stdout, stderr string
	}{
		{[]string{"1 + 1"}, 0, "2\n", ""},
		{[]string{"--", "-1.5"}, 0, "-1.5\n", ""},
		{[]string{"req.uri"}, 0, "nil\n", ""},
		{[]string{"req.clientip"}, 0, "nil\n", ""},
		{[]string{"--header", "A: 1, 2", "--header", "a: 3", "req.h.a . req.h.host"}, 0, "1, 2,3\n", ""},
		{[]string{"--url", "https://V.example/a%2fb?c", "--method", "HEAD", "req.method . req.scheme . req.h.host . req.uri"}, 0, "HEADhttpsv.example/a%2fb?c\n", ""},
		{[]string{"--status", "404", "--response-header", "Age: 3", "resp.status + resp.h.age"}, 0, "407\n", ""},
		{[]string{"--client", "::ffff:192.0.2.1", "--geoip", database, "ep.asn . ep.subdivision"}, 0, "64496ca-qc\n", ""},
		{[]string{"--country", "US", "--subdivision", "NY", "ep.subdivision"}, 0, "us-ny\n", ""},
		{[]string{"--client", "192.0.2.1", "ep.country"}, 0, "nil\n", "give --geoip"},
		{[]string{"--asn", "7", "ep.asn = 7:1"}, 0, "true\n", "is read as AS 7"},
		{[]string{"1 +"}, 1, "", "\n    1 +\n       ^"},
		{[]string{"1 / 0"}, 1, "", "division by zero"},
		{[]string{"--client", "nobody", "1"}, 1, "", "not an IP address"},
		{[]string{"--header", "no colon", "1"}, 1, "", "Name: value"},
		{[]string{"--country", "usa", "1"}, 1, "", "two-letter"},
		{[]string{"--geoip", database, "1"}, 2, "", "needs --client"},
		{nil, 2, "", "usage"},
	} {
		got := testkit.Run(t, "", binary, append([]string{"mel"}, c.args...)...)
		if got.Code != c.code || got.Stdout != c.stdout || !strings.Contains(got.Stderr, c.stderr) || c.stderr == "" && got.Stderr != "" {
			t.Errorf("%q: got %+v", c.args, got)
		}
	}
}
