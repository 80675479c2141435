package manifest

import (
	"bytes"
	"net/url"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"
)

var (
	source   = Source{Host: "video.example", URI: "/show/ep1/main?token=1", Aliases: []string{"https://origin.example/store/", "media.example"}}
	steering = Steering{
		Pathways:  []Pathway{{"a", "https://a.example/p"}, {"b", "http://b.example"}},
		ServerURL: "https://video.example/s?x&y",
		ReloadURL: "https://video.example/r",
	}
)

func parse(t testing.TB, input string) *Manifest {
	t.Helper()
	m, err := Parse([]byte(input), source)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func rewrite(t testing.TB, input string) string {
	t.Helper()
	out, err := parse(t, input).Rewrite("https://a.example/p")
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

func steer(t testing.TB, input string) string {
	t.Helper()
	out, err := parse(t, input).Steer(steering)
	if err != nil {
		t.Fatal(err)
	}
	return string(out)
}

// expect checks the input as written, with CRLF, and after a byte order mark.
func expect(t *testing.T, convert func(testing.TB, string) string, input, want string) {
	t.Helper()
	for name, vary := range map[string]func(string) string{
		"as written": func(s string) string { return s },
		"CRLF":       func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"BOM":        func(s string) string { return "\ufeff" + s },
	} {
		if got := convert(t, vary(input)); got != vary(want) {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, vary(want))
		}
	}
}

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct{ input, want string }{
		"empty":      {"", "neither #EXTM3U nor an XML tag"},
		"error page": {"<html><body>Sorry</body></html>", `the root element is "html"`},
		"cut short":  {"<MPD>\n<Period>", "line 2: unexpected EOF"},
		"mismatched": {"<MPD><Period></MPD>", "element <Period> closed by </MPD>"},
		"entity":     {`<!DOCTYPE MPD [<!ENTITY a "b">]><MPD>&a;</MPD>`, "invalid character entity &a;"},
		"deep":       {strings.Repeat("<MPD>", maxDepth+1), "nest more than 64 deep"},
		"many URIs":  {"#EXTM3U\n" + strings.Repeat("//x/\n", MaxLinks+1), "more than 200000 URIs"},
		"blown up":   {"#EXTM3U\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"//x/" + strings.Repeat("v", 1<<20) + "\"\n" + strings.Repeat("{$a}\n", 100), "over 32 MiB"},
	} {
		if _, err := Parse([]byte(c.input), source); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestOutputIsBounded(t *testing.T) {
	m := parse(t, "#EXTM3U\n"+strings.Repeat("a\n", 40))
	if _, err := m.Rewrite(strings.Repeat("p", 1<<20)); err == nil {
		t.Error("wrote a manifest of 40 MiB")
	}
}

func TestUTF16BecomesUTF8(t *testing.T) {
	encoder := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, clean := range []string{"#EXTM3U\né.ts\n", `<?xml version="1.0" encoding="UTF-8"?><MPD><BaseURL>é/</BaseURL></MPD>`} {
		wide, err := encoder.String(strings.Replace(clean, "UTF-8", "UTF-16", 1))
		if err != nil {
			t.Fatal(err)
		}
		if got, want := rewrite(t, wide), rewrite(t, clean); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestOutsideTextStaysText(t *testing.T) {
	for input, want := range map[string]string{
		"#EXTM3U\n#EXT-X-MAP:URI=\"i\"":   "#EXTM3U\n#EXT-X-MAP:URI=\"http://e/%22%0A%3C&/%22%0D%7B$v%7D'/i\"",
		"<MPD><BaseURL>.</BaseURL></MPD>": "<MPD><BaseURL>http://e/%22%0A%3C&amp;/%22%0D%7B$v%7D&apos;/</BaseURL></MPD>",
	} {
		m, err := Parse([]byte(input), Source{Host: "h", URI: "/\"\r{$v}'/m"})
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := m.Rewrite("http://e/\"\n<&"); string(got) != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestResolveAgreesWithNetURL(t *testing.T) {
	segments := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b.c", ".", "..", ".x", "%41"}), 0, 5)
	rapid.Check(t, func(t *rapid.T) {
		ref := rapid.SampledFrom([]string{"", "/", "//h.example/", "https://h.example/"}).Draw(t, "start") +
			strings.Join(segments.Draw(t, "path"), "/") + rapid.SampledFrom([]string{"", "?q=/../", "#f"}).Draw(t, "tail")
		base, _ := split("http://v.example/x/y/m?t")
		a, _ := resolve(base, ref)
		want, err := (&url.URL{Scheme: "http", Host: "v.example", Path: "/x/y/m", RawQuery: "t"}).Parse(ref)
		if err != nil {
			t.Fatal(err)
		}
		if got := "//" + a.authority + a.path + a.tail; got != strings.TrimPrefix(want.String(), want.Scheme+":") {
			t.Fatalf("%q resolves to %s, want %s", ref, got, want)
		}
	})
}

// FuzzManifest holds that what we write is again a manifest, with nothing of
// ours left to rewrite.
func FuzzManifest(f *testing.F) {
	for _, seed := range []string{multivariant, originSteered, "#EXTM3U\n#EXT-X-DEFINE:NAME=\"a\",VALUE=\"/v\"\n{$a}/1.ts", liveMPD, escapingMPD, `<d:MPD><d:BaseURL/><d:Period x:href='a'/></d:MPD>`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(data, source)
		if err != nil {
			return
		}
		plain, err := m.Rewrite("https://a.example/p")
		if err != nil {
			return
		}
		if !m.HasLinks() && !bytes.Contains(data, []byte{0}) && !bytes.Equal(plain, data) {
			t.Fatalf("changed a manifest that has no links: %q", plain)
		}
		steered, err := m.Steer(steering)
		if err != nil {
			return
		}
		if _, err := Parse(steered, source); err != nil {
			t.Fatalf("%v in %q", err, steered)
		}
		again, err := Parse(plain, source)
		if err != nil || m.Format == HLS && again.HasLinks() {
			t.Fatalf("error %v, or links left in %q", err, plain)
		}
	})
}
