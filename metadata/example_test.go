package metadata_test

import (
	"fmt"
	"log"

	"github.com/ucdn/ucdn/mel"
	"github.com/ucdn/ucdn/metadata"
)

func Example() {
	doc, err := metadata.Decode("video.json", []byte(`{"metadata": [], "paths": [{
		"path-pattern": {"pattern": "/live/*"},
		"path-metadata": {"metadata": [
			{"generic-metadata-type": "MI.TrafficType", "generic-metadata-value": {"traffic-type": "live"}}
		]}}]}`))
	if err != nil {
		log.Fatal(err)
	}
	inForce := doc.Host("video.example").Resolve("/vod/../live/a.m3u8?session=1")
	fmt.Println(inForce.Pattern, inForce.TrafficTypes, inForce.Needs)
	// Output: /live/* [live] [{FCI.Metadata [mi.traffictype]}]
}

func ExampleStages_Run() {
	stages, err := metadata.DecodeStages("stages.json", []byte(`{"client-request": [{
		"match": {"expression": "req.uri.query.debug != nil"},
		"stage-metadata": {"request-transform": {"uri": "remove_query(req.uri, 'debug')", "uri-is-expression": true}}
	}]}`))
	if err != nil {
		log.Fatal(err)
	}
	x := metadata.Exchange{Env: mel.Env{Method: "GET", URI: "/a.mpd?debug&session=1"}}
	if err := stages.Run(metadata.ClientRequest, &x); err != nil {
		log.Fatal(err)
	}
	fmt.Println(x.URI)
	// Output: /a.mpd?session=1
}
