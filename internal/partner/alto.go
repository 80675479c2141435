package partner

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// A directory is what we need of an ALTO information resource directory. Its links may be relative.
type directory struct {
	advertisement string
	networkMap    string // empty if the advertisement uses none
}

func readDirectory(resources jsondoc.Node) *directory {
	var found directory
	var uses []string
	networkMaps := map[string]string{}
	for id, resource := range resources.Fields() {
		if resource.Get("accepts").Exists() {
			continue // a filtered resource, which takes a POST
		}
		switch mediaType := strings.ToLower(resource.Get("media-type").Text()); {
		case mediaType == "application/alto-networkmap+json":
			networkMaps[id] = resource.Require("uri").Text()
		case mediaType != "application/alto-cdni+json" && mediaType != "application/alto-cdnifci+json":
		case found.advertisement == "":
			found.advertisement, uses = resource.Require("uri").Text(), resource.Get("uses").Texts()
		default:
			resource.Warnf("a further advertisement, ignored; to use it, configure its own URL")
		}
	}
	if found.advertisement == "" {
		resources.Errorf("the ALTO directory lists no application/alto-cdni+json resource that can be read with GET")
	}
	if i := slices.IndexFunc(uses, func(id string) bool { return networkMaps[id] != "" }); i >= 0 {
		found.networkMap = networkMaps[uses[i]]
	}
	return &found
}

// checkVersions reports a network map that is not the one that the
// advertisement was written against. Documents without tags are taken on trust.
func checkVersions(advertisement *fci.Advertisement, networkMap *fci.NetworkMap) error {
	have := networkMap.Version
	if len(advertisement.DependsOn) == 0 || have.Tag == "" || slices.Contains(advertisement.DependsOn, have) {
		return nil
	}
	i := max(0, slices.IndexFunc(advertisement.DependsOn, func(tag fci.VersionTag) bool { return tag.Resource == have.Resource }))
	want := advertisement.DependsOn[i]
	return fmt.Errorf("the advertisement was written against version %.64q of the network map %.64q, but the map is version %.64q of %.64q",
		want.Tag, want.Resource, have.Tag, have.Resource)
}
