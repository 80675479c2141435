package footprint

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

var locatedTypes = [...]string{TypeASN, TypeCountry, TypeSubdivision}

func attributeOf(footprintType string) attributes {
	return 1 << slices.Index(locatedTypes[:], footprintType)
}

func (s Source) answersFor(footprintType string) bool {
	if len(s.FootprintTypes) == 0 {
		return footprintType != TypeASN || s.Type != SourceGeofeed
	}
	return slices.Contains(s.FootprintTypes, footprintType)
}

// view returns the Geo by which a footprint locates clients, and says what it
// lacks of the needed attributes. Each attribute comes from the sources that
// answer for it, or else from our own databases.
func (w *resolution) view(sources []Source, needed attributes) (geo *Geo, lacks string) {
	var chosen [len(locatedTypes)]*Geo
	var reasons []string
	for i, footprintType := range locatedTypes {
		if needed&attributeOf(footprintType) == 0 {
			continue
		}
		var reason string
		if chosen[i], reason = w.geoFor(sources, footprintType); reason != "" && !slices.Contains(reasons, reason) {
			reasons = append(reasons, reason)
		}
	}
	lacks = strings.Join(reasons, "; ")
	geo = cmp.Or(chosen[:]...)
	if geo == nil || lacks == "" && !slices.ContainsFunc(chosen[:], func(g *Geo) bool { return g != nil && g != geo }) {
		return geo, lacks
	}
	return w.views.get(viewKey{byAttribute: chosen}, func() *Geo { return compose(chosen[0], chosen[1], chosen[2]) }), lacks
}

// viewKey names either a choice of Geo for each attribute or two stacked layers.
type viewKey struct {
	byAttribute  [len(locatedTypes)]*Geo
	upper, lower *Geo
}

func (w *resolution) geoFor(sources []Source, footprintType string) (geo *Geo, lacks string) {
	attribute := attributeOf(footprintType)
	for _, source := range sources {
		if !source.answersFor(footprintType) {
			continue
		}
		layer := w.ctx.Sources[source.URI]
		if layer.known()&attribute == 0 {
			return nil, describeLack(source, layer, footprintType)
		}
		if upper := geo; upper == nil {
			geo = layer
		} else {
			geo = w.views.get(viewKey{upper: upper, lower: layer}, func() *Geo { return Layer(upper, layer) })
		}
	}
	switch {
	case geo != nil:
		return geo, ""
	case w.ctx.Geo == nil:
		return nil, "no geoip database is configured"
	case w.ctx.Geo.known()&attribute == 0:
		return nil, fmt.Sprintf("no geoip database has %s data", footprintType)
	}
	return w.ctx.Geo, ""
}

func describeLack(source Source, loaded *Geo, footprintType string) string {
	name := printableURI(source.URI)
	switch {
	case loaded != nil:
		return fmt.Sprintf("the source %.200q has no %s data", name, footprintType)
	case source.Type == SourceGeofeed:
		return fmt.Sprintf("the geofeed %.200q is not loaded", name)
	}
	return fmt.Sprintf("the config maps no database to the source %.200q", name)
}

// printableURI leaves out the parts of a URI that may be secret.
func printableURI(uri string) string {
	uri, _, _ = strings.Cut(uri, "?")
	if parsed, err := url.Parse(uri); err == nil && parsed.User != nil {
		parsed.User = nil
		return parsed.String()
	}
	return uri
}

// compose takes each attribute from its own Geo; nil leaves it unknown.
func compose(asns, countries, subdivisions *Geo) *Geo {
	view := &Geo{knows: asns.known()&attributeASN | countries.known()&attributeCountry | subdivisions.known()&attributeSubdivision}
	if asns != nil {
		view.networks = asns.networks
	}
	switch {
	case countries != nil && subdivisions != nil && countries != subdivisions:
		view.regions = overlay(countries.regions, subdivisions.regions, func(country, subdivision Place) Place {
			if country.Country == nowhere {
				country.Country = ""
			}
			return Place{Country: country.Country, Subdivisions: subdivision.Subdivisions}
		})
	case countries != nil:
		view.regions = countries.regions
	case subdivisions != nil:
		view.regions = subdivisions.regions
	}
	return view
}
