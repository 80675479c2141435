package manifest

import "testing"

const liveMPD = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- <BaseURL>/no/</BaseURL> caf` + "\xe9" + ` -->
<MPD type = 'dynamic'>
  <ProgramInformation/>
  <Location>next.mpd?a&amp;b</Location>
  <Period>
    <SegmentTemplate media="$Number%05d$.m4s"/>
    <AdaptationSet><Representation/></AdaptationSet>
  </Period>
  <UTCTiming value="https://video.example/time"/>
</MPD>
`

func TestDASHGainsABaseURL(t *testing.T) {
	const head = `<?xml version="1.0" encoding="ISO-8859-1"?>
<!-- <BaseURL>/no/</BaseURL> caf` + "\xe9" + ` -->
<MPD type = 'dynamic'>
  <ProgramInformation/>`
	const tail = `
  <Period>
    <SegmentTemplate media="$Number%05d$.m4s"/>
    <AdaptationSet><Representation/></AdaptationSet>
  </Period>
  <UTCTiming value="https://video.example/time"/>
</MPD>
`
	expect(t, rewrite, liveMPD, head+`
  <BaseURL>https://a.example/p/show/ep1/</BaseURL>
  <Location>https://a.example/p/show/ep1/next.mpd?a&amp;b</Location>`+tail)
	expect(t, steer, liveMPD, head+`
  <BaseURL serviceLocation="a">https://a.example/p/show/ep1/</BaseURL>
  <BaseURL serviceLocation="b">http://b.example/show/ep1/</BaseURL>
  <Location>https://video.example/r</Location>
  <ContentSteering defaultServiceLocation="a">https://video.example/s?x&amp;y</ContentSteering>`+tail)
}

const escapingMPD = `<MPD>
 <BaseURL serviceLocation="one" byteRange="x"> ../media/ </BaseURL>
 <BaseURL><![CDATA[https://media.example/m&m/]]></BaseURL>
 <BaseURL>https://other.example/</BaseURL>
 <ServiceDescription><ContentSteering>https://steer.example/</ContentSteering></ServiceDescription>
 <Period>
  <SegmentList><Initialization sourceURL="i.mp4"/><SegmentURL media="/root/1.m4s"/></SegmentList>
 </Period>
 <Period>
  <BaseURL>https://video.example/two/</BaseURL>
  <Representation><BaseURL>v.mp4</BaseURL></Representation>
 </Period>
 <Period>
  <BaseURL>https://ads.example/</BaseURL>
  <SegmentTemplate media="/$Time$.m4s"/>
 </Period>
</MPD>`

func TestDASHLeavesNoURLBehind(t *testing.T) {
	const ads = `
  <Representation><BaseURL>v.mp4</BaseURL></Representation>
 </Period>
 <Period>
  <BaseURL>https://ads.example/</BaseURL>
  <SegmentTemplate media="/$Time$.m4s"/>
 </Period>
</MPD>`
	expect(t, rewrite, escapingMPD, `<MPD>
 <BaseURL serviceLocation="one" byteRange="x"> https://a.example/p/show/media/ </BaseURL>
 <BaseURL>https://a.example/p/m&amp;m/</BaseURL>
 <BaseURL>https://other.example/</BaseURL>
 <ServiceDescription><ContentSteering>https://steer.example/</ContentSteering></ServiceDescription>
 <Period>
  <SegmentList><Initialization sourceURL="i.mp4"/><SegmentURL media="https://a.example/p/root/1.m4s"/></SegmentList>
 </Period>
 <Period>
  <BaseURL>https://a.example/p/two/</BaseURL>`+ads)
	expect(t, steer, escapingMPD, `<MPD>
 <BaseURL serviceLocation="a" byteRange="x"> https://a.example/p/show/media/ </BaseURL>
 <BaseURL serviceLocation="b" byteRange="x"> http://b.example/show/media/ </BaseURL>
 <BaseURL>https://other.example/</BaseURL>
 <ContentSteering defaultServiceLocation="a">https://video.example/s?x&amp;y</ContentSteering>
 <ServiceDescription></ServiceDescription>
 <Period>
  <SegmentList><Initialization sourceURL="i.mp4"/><SegmentURL media="./../../root/1.m4s"/></SegmentList>
 </Period>
 <Period>
  <BaseURL serviceLocation="a">https://a.example/p/two/</BaseURL>
  <BaseURL serviceLocation="b">http://b.example/two/</BaseURL>`+ads)
}

func TestDASHCorners(t *testing.T) {
	for _, c := range []struct{ input, want string }{
		{`<MPD><BaseURL/></MPD>`, `<MPD><BaseURL>https://a.example/p/show/ep1/main?token=1</BaseURL></MPD>`},
		{
			`<d:MPD xmlns:d="urn:d"><d:Period><d:BaseURL>1/</d:BaseURL></d:Period></d:MPD>`,
			`<d:MPD xmlns:d="urn:d"><d:BaseURL>https://a.example/p/show/ep1/</d:BaseURL><d:Period><d:BaseURL>1/</d:BaseURL></d:Period></d:MPD>`,
		},
		{
			`<MPD><BaseURL>/a/</BaseURL><Period><BaseURL>../../b/</BaseURL></Period></MPD>`,
			`<MPD><BaseURL>https://a.example/p/a/</BaseURL><Period><BaseURL>https://a.example/p/b/</BaseURL></Period></MPD>`,
		},
		{
			`<MPD><BaseURL>//x/</BaseURL><Period xlink:href='p.xml'/><Period xlink:href="urn:mpeg:dash:resolve-to-zero:2013"/></MPD>`,
			`<MPD><BaseURL>//x/</BaseURL><Period xlink:href='https://a.example/p/show/ep1/p.xml'/><Period xlink:href="urn:mpeg:dash:resolve-to-zero:2013"/></MPD>`,
		},
	} {
		expect(t, rewrite, c.input, c.want)
	}
}

func TestDASHOnOtherHostsIsNotSteered(t *testing.T) {
	const input = `<MPD><Period><BaseURL>https://ads.example/</BaseURL><Representation/></Period></MPD>`
	expect(t, steer, input, input)
}
