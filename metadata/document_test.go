package metadata_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ucdn/ucdn/internal/testkit"
	"github.com/ucdn/ucdn/metadata"
)

func group(id string) string { return object("MI.Grouping", `{"ccid": "`+id+`"}`) }

func groupOf(e *metadata.Effective) string {
	for _, o := range e.Objects {
		if g, ok := o.Value.(*metadata.Grouping); ok {
			return g.CCID
		}
	}
	return ""
}

func TestHostIndex(t *testing.T) {
	var matches []string
	for i, host := range []string{"A.example:8080", "a.example", "a.example", "b.example:81", "b.example:82", "bücher.example", "[2001:DB8::1]:80"} {
		matches = append(matches, fmt.Sprintf(`{"host": %q, "host-metadata": %s}`, host, level(group(fmt.Sprint(i)))))
	}
	doc := decode(t, `{"hosts": [`+strings.Join(matches, ",")+`]}`)
	for host, want := range map[string]string{
		"a.example": "1", "A.Example.": "1", "a.example:8080": "0", "a.example:9": "1",
		"b.example": "3", "b.example:82": "4", "xn--bcher-kva.example": "5", "2001:db8::1": "6",
	} {
		if got := groupOf(doc.Host(host).Resolve("/")); got != want {
			t.Errorf("%s has entry %s, want %s", host, got, want)
		}
	}
	if doc.Host("c.example").Resolve("/") != nil || len(doc.Hosts()) != 6 || !strings.Contains(fmt.Sprint(doc.Warnings()), "listed twice") {
		t.Errorf("hosts %v, warnings %v", doc.Hosts(), doc.Warnings())
	}
}

func TestFirstMatchWinsAndChildrenInherit(t *testing.T) {
	traffic := func(name string) string { return object("MI.TrafficType", `{"traffic-type": "`+name+`"}`) }
	doc := decode(t, tree(level(group("host"), group("ignored"), traffic("vod"), traffic("object-download"), object("MI.FallbackTarget", `{"host": "back.example:81"}`)),
		path("/live/*", tree(
			level(traffic("live"), object("MI.CdnTransport", `{"cdn-transport-name": "m"}`), object("MI.MediaServiceDescription", `{"maximumBitrate": 5}`)),
			path("*.mpd", level(group("manifest"))))),
		path("/live/longer/*", level(group("never")))))
	host := doc.Host("any.example")
	for uri, want := range map[string]string{
		"/":                  "0 host [vod object] / 0 back.example",
		"/a?/live/":          "0 host [vod object] / 0 back.example",
		"/live/longer/a":     "1 host [live] m/best-effort 5 back.example",
		"/LIVE/a.mpd?x":      "2 manifest [live] m/best-effort 5 back.example",
		"//x/../%6cive/.mpd": "2 manifest [live] m/best-effort 5 back.example",
	} {
		e := host.Resolve(uri)
		if got := fmt.Sprintf("%d %s %v %s/%s %d %s", e.Index, groupOf(e), e.TrafficTypes, e.Transport, e.TransportSelection, e.MaxBitrate, e.FallbackHost); got != want {
			t.Errorf("%s: got %s, want %s", uri, got, want)
		}
	}
	if all := host.All(); all[1].MediaService == "" || all[1].MediaService != all[2].MediaService {
		t.Errorf("an inherited media service has another identity: %q, %q", all[1].MediaService, all[2].MediaService)
	}
	if w := doc.Warnings(); len(w) != 2 || !strings.Contains(w[0], "listed twice") || !strings.Contains(w[1], "never used") {
		t.Errorf("warnings: %v", w)
	}
	if n := testing.AllocsPerRun(100, func() { host.Resolve("/Live/one/a.mpd?token=%20") }); n != 0 {
		t.Errorf("Resolve allocates %v times", n)
	}
}

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		pattern, uri string
		want         bool
	}{
		{`"/a/*"`, "/a/", true}, {`"/a/*"`, "/a", false}, {`"/*/c"`, "/a/b/c", true}, {`"/*b*c"`, "/abxbc", true}, {`"/*b"`, "/bc", false},
		{`"/a?c"`, "/abc", true}, {`"/a?c"`, "/a/c", false}, {`"/a?c"`, "/a%20c", true}, {`"/a?"`, "/a", false},
		{`"/$*$$"`, "/*$", true}, {`"/$*"`, "/a", false}, {`"/$?"`, "/%3F", true}, {`"/%2A"`, "/a", false}, {`"/é"`, "/%C3%A9", true},
		{`{"pattern": "/A"}`, "/a", true}, {`{"pattern": "/A", "case-sensitive": true}`, "/a", false}, {`{"pattern": "/A", "case-sensitive": true}`, "/%41", true},
	} {
		host := decode(t, tree(level(), `{"path-pattern": `+c.pattern+`, "path-metadata": {"metadata": []}}`)).Host("a")
		if got := host.Resolve(c.uri).Index == 1; got != c.want {
			t.Errorf("%s against %s: %v", c.pattern, c.uri, got)
		}
	}
	for _, pattern := range []string{"", "live/*", "/a//*", "/a/../*", "/" + strings.Repeat("a", 1024)} {
		if _, err := metadata.Decode("m.json", []byte(tree(level(), path(pattern, level())))); err == nil {
			t.Errorf("%.20q is accepted", pattern)
		}
	}
}

func TestPathIDsOutlastOtherChanges(t *testing.T) {
	before := decode(t, tree(level(), path("/a/*", level()))).Host("a")
	after := decode(t, tree(level(), path("/b/*", tree(level(), path("/a/*", level()))), path("/a/*", level(group("x"))))).Host("a")
	if id := before.Resolve("/a/").ID; id != after.Resolve("/a/").ID || id == after.All()[1].ID || id == after.All()[2].ID {
		t.Errorf("IDs: %s before, and after %+v", id, after.All())
	}
}

func TestLinks(t *testing.T) {
	dir := testkit.Dir(t, testkit.Files{
		"index.json":       `{"hosts": [{"host": "a.example", "host-metadata": {"type": "MI.HostMetadata", "href": "sub/host.json"}}]}`,
		"sub/host.json":    tree(level(`{"href": "group.json"}`, `{"type": "MI.SourceMetadata", "href": "sources.json"}`), path("/p/*", `{"href": "../path.json"}`)),
		"sub/group.json":   "\uFEFF" + group("linked"),
		"sub/sources.json": sources(`{"href": "auth.json"}`),
		"sub/auth.json":    headerAuth,
		"path.json":        level(object("MI.Grouping", `{"href": "ccid.json"}`)),
		"ccid.json":        `{"ccid": "deep", "_note": "a comment"}`,
	})
	doc, err := metadata.Load(filepath.Join(dir, "index.json"))
	if err != nil {
		t.Fatal(err)
	}
	host := doc.Host("a.example")
	if groupOf(host.Resolve("/")) != "linked" || groupOf(host.Resolve("/p/")) != "deep" || !strings.Contains(publish(t, host.Resolve("/")), "s3cret-1") {
		t.Errorf("got %s", publish(t, host.Resolve("/")))
	}
	if files := doc.Files(); len(files) != 7 || !slices.Contains(files, filepath.Join(dir, "ccid.json")) {
		t.Errorf("files: %v", files)
	}
}

func TestBadLinks(t *testing.T) {
	files := testkit.Files{
		"cycle.json":   tree(level(), path("/*", `{"href": "./cycle.json"}`)),
		"missing.json": level(`{"href": "nowhere.json"}`),
		"type.json":    tree(level(), path("/*", `{"type": "MI.Cache", "href": "0.json"}`)),
		"other.json":   level(`{"type": "MI.Cache", "href": "group.json"}`),
		"group.json":   group("g"),
		"20.json":      level(),
	}
	for i := range 20 { // a million paths from twenty small files
		next := fmt.Sprintf(`{"href": "%d.json"}`, i+1)
		files[fmt.Sprintf("%d.json", i)] = tree(level(), path("/a*", next), path("/b*", next))
	}
	dir := testkit.Dir(t, files)
	for name, want := range map[string]string{
		"cycle.json": "the links form a cycle", "missing.json": "nowhere.json: no such file",
		"type.json": "but MI.PathMetadata belongs here", "other.json": `it leads to "MI.Grouping"`, "0.json": "limit",
	} {
		if _, err := metadata.Load(filepath.Join(dir, name)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}

func TestIncomprehensible(t *testing.T) {
	denyAll := with(object("MI.LocationACL", `{"locations": []}`), `"incomprehensible": true`)
	if e := effective(t, denyAll); e.Unservable == "" {
		t.Error("mandatory and incomprehensible metadata may be served")
	}
	host := decode(t, level(with(denyAll, `"mandatory-to-enforce": false`))).Host("a")
	if host.Restricted() || host.Resolve("/").Unservable != "" {
		t.Error("incomprehensible metadata is applied")
	}
}

func TestTransitMarksWhatItMayNotPassOn(t *testing.T) {
	const unsafe = `"safe-to-redistribute": false`
	file := filepath.Join(t.TempDir(), "m.json")
	testkit.WriteFile(t, file, level(with(object("vendor.A", `{}`), unsafe), object("vendor.B", `{}`), with(group("g"), unsafe)))
	for want, load := range map[string]func(string) (*metadata.Document, error){
		"false false false": metadata.Load, "true false false": metadata.LoadTransit,
	} {
		doc, err := load(file)
		if err != nil {
			t.Fatal(err)
		}
		o := decode(t, publish(t, doc.Host("a").Resolve("/"))).Host("a").Resolve("/").Objects
		if got := fmt.Sprint(o[0].Incomprehensible, o[1].Incomprehensible, o[2].Incomprehensible); got != want || o[0].SafeToRedistribute {
			t.Errorf("incomprehensible: %s, want %s", got, want)
		}
	}
}
