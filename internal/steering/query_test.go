package steering

import (
	"reflect"
	"slices"
	"testing"
)

func TestCut(t *testing.T) {
	const token = "_ucdn_steer=ff~a~a~b~c"
	for _, c := range []struct {
		uri, rest string
		purpose   Purpose
		current   string
	}{
		{"/m.mpd?_HLS_pathway=b&&x", "/m.mpd?_HLS_pathway=b&&x", NewViewer, ""},
		{"/m.mpd?" + token, "/m.mpd", Poll, "a"},
		{"/m.mpd?t=%2f&_ucdn_reload=ff~b~a~b&x", "/m.mpd?t=%2f&x", Reload, "b"},
		{"/m.mpd?" + token + "&_ucdn_reload=ff~b~a~b", "/m.mpd", Poll, "a"},
		{"/m.m3u8?_ucdn_steer=ff%7Ea%7Ea%7Eb&_HLS_pathway=b&_HLS_throughput=1", "/m.m3u8", Poll, "b"},
		{"/m.mpd?" + token + "&_DASH_pathway=%22b%2Cc%22&_DASH_throughput=%22%2C%22", "/m.mpd", Poll, "c"},
		{"/m.mpd?" + token + `&_DASH_pathway="a,b"`, "/m.mpd", Poll, "a"},
		{"/m.mpd?" + token + "&_HLS_pathway=unknown", "/m.mpd", Poll, "a"},
	} {
		rest, purpose, s, err := Cut(c.uri)
		if err != nil || rest != c.rest || purpose != c.purpose || s.Current != c.current {
			t.Errorf("%s: got %q, %q, %+v, %v", c.uri, rest, purpose, s, err)
		}
	}
	for _, token := range []string{"", "ff~a", "zz~a~a", "ff~a~%22", "ff~a~%", "ff~a~1~2~3~4~5~6~7~8~9"} {
		if _, _, s, err := Cut("/m.mpd?_ucdn_steer=" + token); err == nil {
			t.Errorf("%q was read as %+v", token, s)
		}
	}
}

func FuzzCut(f *testing.F) {
	f.Add("/m.mpd?t=1&_ucdn_steer=ff~a~a~b&_DASH_pathway=%22b%22")
	f.Add("/m.mpd?_ucdn_reload=1~_fallback~a")
	f.Fuzz(func(t *testing.T, uri string) {
		rest, purpose, s, err := Cut(uri)
		if err != nil || purpose == NewViewer {
			return
		}
		if len(s.Declared) > MaxPathways || slices.Contains(s.Declared, "") {
			t.Fatalf("accepted %+v", s)
		}
		restAgain, purposeAgain, again, err := Cut(s.AddTo(rest, purpose))
		if err != nil || restAgain != rest || purposeAgain != purpose || !reflect.DeepEqual(again, s) {
			t.Fatalf("%q and %+v came back as %q and %+v: %v", rest, s, restAgain, again, err)
		}
	})
}
