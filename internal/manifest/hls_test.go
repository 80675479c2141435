package manifest

import "testing"

func TestHLSLines(t *testing.T) {
	const here = "https://a.example/p/show/ep1/"
	for _, c := range []struct{ line, want string }{
		{"1.ts", here + "1.ts"},
		{"  1.ts?a=%2f&b#t \t", "  " + here + "1.ts?a=%2f&b#t \t"},
		{"../ep2/./1.ts", "https://a.example/p/show/ep2/1.ts"},
		{"../../../../1.ts", "https://a.example/p/1.ts"},
		{"/1.ts", "https://a.example/p/1.ts"},
		{"?part=2", here + "main?part=2"},
		{"HTTP://Video.Example:80/1.ts", "https://a.example/p/1.ts"},
		{"//media.example/1.ts", "https://a.example/p/1.ts"},
		{"http://origin.example/store/x/1.ts", "https://a.example/p/x/1.ts"},
		{"caf\xe9.ts", here + "caf\xe9.ts"},
		{"{$cdn}/1.ts?t={$token}", "https://a.example/p/v/1.ts?t={$token}"},
		{`#EXT-X-KEY:METHOD=AES-128,KEYFORMAT="a,URI=b",URI="k",IV=0x1`, `#EXT-X-KEY:METHOD=AES-128,KEYFORMAT="a,URI=b",URI="` + here + `k",IV=0x1`},
		{`#EXT-X-MAP:BYTERANGE="1@2", URI="i.mp4"`, `#EXT-X-MAP:BYTERANGE="1@2", URI="` + here + `i.mp4"`},
		{`#EXT-X-PART:DURATION=1,URI="p"`, `#EXT-X-PART:DURATION=1,URI="` + here + `p"`},
		{`#EXT-X-PRELOAD-HINT:TYPE=PART,URI="p"`, `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="` + here + `p"`},
		{`#EXT-X-DATERANGE:ID="1",X-ASSET-LIST="l"`, `#EXT-X-DATERANGE:ID="1",X-ASSET-LIST="` + here + `l"`},
	} {
		const head = "#EXTM3U\n#EXT-X-DEFINE:NAME=\"cdn\",VALUE=\"https://media.example/v\"\n\n"
		expect(t, rewrite, head+c.line, head+c.want)
	}
}

func TestHLSLeavesOthersAlone(t *testing.T) {
	const input = `#EXTM3U
# 1.ts
#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://key"
#EXT-X-KEY:METHOD=AES-128,URI="data:text/plain;base64,AAAA"
#EXT-X-KEY:METHOD=AES-128,URI="https://video.example:9000/key"
#EXT-X-VENDOR:URI="x"
#EXTINF:4,URI="title"
https://ads.example/1.ts
https://origin.example/storefront/1.ts
https://origin.example/store/../1.ts
https://video.example@ads.example/1.ts
{$imported}/1.ts
#EXT-X-RENDITION-REPORT:URI="../low/main",LAST-MSN=3
`
	expect(t, rewrite, input, input)
	if m := parse(t, input); m.HasLinks() || m.Steerable() {
		t.Errorf("HasLinks %v, Steerable %v", m.HasLinks(), m.Steerable())
	}
}

const multivariant = `#EXTM3U
#EXT-X-SESSION-DATA:DATA-ID="t",URI="t.json"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="aac",NAME="en",URI="en.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",NAME="en",INSTREAM-ID="CC1"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="i.m3u8"

#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="x,y",AUDIO="aac",CLOSED-CAPTIONS="cc"
v.m3u8`

func TestHLSSteering(t *testing.T) {
	expect(t, steer, multivariant, `#EXTM3U
#EXT-X-SESSION-DATA:DATA-ID="t",URI="https://a.example/p/show/ep1/t.json"
#EXT-X-CONTENT-STEERING:SERVER-URI="https://video.example/s?x&y",PATHWAY-ID="a"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="aac@a",NAME="en",URI="https://a.example/p/show/ep1/en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="aac@b",NAME="en",URI="http://b.example/show/ep1/en.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="cc",NAME="en",INSTREAM-ID="CC1"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="https://a.example/p/show/ep1/i.m3u8",PATHWAY-ID="a"
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=1,URI="http://b.example/show/ep1/i.m3u8",PATHWAY-ID="b"

#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="x,y",AUDIO="aac@a",CLOSED-CAPTIONS="cc",PATHWAY-ID="a"
https://a.example/p/show/ep1/v.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="x,y",AUDIO="aac@b",CLOSED-CAPTIONS="cc",PATHWAY-ID="b"
http://b.example/show/ep1/v.m3u8`)
}

const originSteered = `#EXTM3U
#EXT-X-CONTENT-STEERING:SERVER-URI="https://steer.example/",PATHWAY-ID="far"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="far",NAME="en",URI="https://far.example/en.m3u8"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="near",NAME="en"
#EXT-X-STREAM-INF:BANDWIDTH=9,AUDIO="far",PATHWAY-ID="far"
https://far.example/v.m3u8
#EXT-X-STREAM-INF:PATHWAY-ID="near",BANDWIDTH=9,AUDIO="near"
/v.m3u8
`

func TestHLSSteeringReplacesThatOfTheOrigin(t *testing.T) {
	expect(t, steer, originSteered, `#EXTM3U
#EXT-X-CONTENT-STEERING:SERVER-URI="https://video.example/s?x&y",PATHWAY-ID="a"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="near@a",NAME="en"
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="near@b",NAME="en"
#EXT-X-STREAM-INF:PATHWAY-ID="a",BANDWIDTH=9,AUDIO="near@a"
https://a.example/p/v.m3u8
#EXT-X-STREAM-INF:PATHWAY-ID="b",BANDWIDTH=9,AUDIO="near@b"
http://b.example/v.m3u8
`)
}

func TestMediaPlaylistIsRewrittenNotSteered(t *testing.T) {
	expect(t, steer, "#EXTM3U\n#EXTINF:4,\n/1.ts\n", "#EXTM3U\n#EXTINF:4,\nhttps://a.example/p/1.ts\n")
}
