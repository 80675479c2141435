package check

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/fci"
	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
	"github.com/ucdn/ucdn/internal/textfile"
	"github.com/ucdn/ucdn/metadata"
)

// File checks one file, whose kind is told from its name and content.
func File(ctx context.Context, path string) Result {
	extension := strings.ToLower(filepath.Ext(path))
	switch extension {
	case ".yaml", ".yml":
		return Config(ctx, path)
	case ".mmdb":
		geo, err := footprint.OpenGeo(path)
		return checked(path, err, func() (string, []string) { return "a database of " + countries(geo), geo.Warnings() })
	}
	data, err := textfile.Read(path, fci.MaxSize)
	if err != nil {
		return Result{Err: err}
	}
	if text := bytes.TrimSpace(data); extension != ".json" && len(text) > 0 && !bytes.ContainsAny(text[:1], "{[<") {
		geo, err := footprint.ParseGeofeed(path, data)
		return checked(path, err, func() (string, []string) { return "a geofeed of " + countries(geo), geo.Warnings() })
	}
	var report diag.Report
	root, ok := jsondoc.Parse(path, data, &report)
	if !ok {
		return Result{Err: report.Err()}
	}
	if hasAny(root, "listen", "services", "dcdns") {
		return Config(ctx, path)
	}
	return jsonFile(path, data, root)
}

func jsonFile(path string, data []byte, root jsondoc.Node) Result {
	switch {
	case hasAny(root, "footprint-namespace"):
		namespaces, warnings, err := fci.DecodeNamespaces(path, data)
		return checked(path, err, func() (string, []string) {
			return "named footprints in " + count(len(namespaces), "namespace"), warnings
		})
	case hasAny(root, "network-map"):
		networkMap, err := fci.DecodeNetworkMap(path, data)
		return checked(path, err, func() (string, []string) {
			return "an ALTO network map, not an advertisement; name it under a dCDN's network-map", networkMap.Warnings
		})
	case hasAny(root, "hosts", "metadata", "paths"):
		document, err := metadata.Load(path)
		return checked(path, err, func() (string, []string) { return "metadata", document.Warnings() })
	case hasAny(root, "generic-metadata-type", "client-request", "client-response", "origin-request", "origin-response"):
		stages, err := metadata.LoadStages(path)
		return checked(path, err, func() (string, []string) { return "processing stages", stages.Warnings() })
	}
	advertisement, err := fci.Decode(path, data)
	return checked(path, err, func() (string, []string) { return summary(advertisement), advertisement.Warnings })
}

// hasAny looks in an object, or in the objects of an array.
func hasAny(root jsondoc.Node, keys ...string) bool {
	for item := range root.Items() {
		if item.Get(keys[0], keys[1:]...).Exists() {
			return true
		}
	}
	return false
}

func checked(path string, err error, describe func() (what string, warnings []string)) Result {
	if err != nil {
		return Result{Err: err}
	}
	what, warnings := describe()
	return Result{Text: fmt.Sprintf("%s: ok: %s\n", path, what), Warnings: warnings}
}

func countries(geo *footprint.Geo) string {
	switch n := len(maps.Collect(geo.Countries())); n {
	case 0:
		return "networks without countries"
	case 1:
		return "1 country"
	default:
		return fmt.Sprint(n, " countries")
	}
}

func summary(advertisement *fci.Advertisement) string {
	counts := map[string]int{}
	for _, capability := range advertisement.Capabilities {
		counts[capability.Type]++
	}
	if len(counts) == 0 {
		return "an advertisement that offers nothing"
	}
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[name], " ", name))
	}
	return "an advertisement with " + strings.Join(parts, ", ")
}
