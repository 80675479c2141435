package publish

import (
	"encoding/json"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/config"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/metadata"
	"github.com/ucdn/ucdn/router"
)

// view is the metadata that one dCDN sees. It encodes on demand, since tables
// change far more often than dCDNs ask.
type view struct {
	state      *node.State
	dcdn       string
	access     *config.MetadataAccess
	footprints *translator
}

func newView(state *node.State, dcdn int) *view {
	return &view{
		state:      state,
		dcdn:       state.Config.DCDNs[dcdn].Name,
		access:     state.Config.DCDNs[dcdn].MetadataAccess,
		footprints: &translator{inputs: &state.Inputs, dcdn: dcdn},
	}
}

type link struct {
	Type string `json:"type"`
	Href string `json:"href"`
}

type hostMatch struct {
	Host     string `json:"host"`
	Metadata link   `json:"host-metadata"`
}

func (v *view) hostIndex(r *http.Request) ([]byte, error) {
	hosts := []hostMatch{}
	for i := range v.state.Inputs.Services {
		service := &v.state.Inputs.Services[i]
		listed := map[string]bool{}
		for _, host := range slices.Concat(service.Metadata.Hosts(), service.Hosts) {
			if !listed[host] && v.service(host) == service {
				listed[host] = true
				hosts = append(hosts, hostMatch{Host: host, Metadata: link{Type: "MI.HostMetadata", Href: v.hostURL(r, host)}})
			}
		}
	}
	return json.Marshal(map[string][]hostMatch{"hosts": hosts})
}

// metadata returns a host's or a path's object. A host without metadata has an
// empty one, since a dCDN may not serve a host that it cannot find.
func (v *view) metadata(r *http.Request) ([]byte, error) {
	host, id := strings.ToLower(r.PathValue("host")), r.PathValue("path")
	service := v.service(host)
	if service == nil {
		return nil, nil
	}
	audience := metadata.Audience{
		PathLink:   func(id string) string { return v.hostURL(r, host) + "/paths/" + id },
		Footprints: v.footprints.translate,
	}
	levels := service.Metadata.Host(host).All()
	if levels == nil {
		levels = []*metadata.Effective{{}}
	}
	for _, level := range levels {
		if level.ID == id {
			return level.Publish(audience)
		}
	}
	return nil, nil
}

// service returns the service of a host, if the dCDN may be given that host.
func (v *view) service(host string) *router.Service {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	index, ok := v.state.Table.Service(host)
	if !ok || strings.Contains(host, "*") {
		return nil
	}
	service := &v.state.Inputs.Services[index]
	if len(service.DCDNs) > 0 && !slices.Contains(service.DCDNs, v.dcdn) {
		return nil
	}
	return service
}

func (v *view) hostURL(r *http.Request, host string) string {
	base := v.access.BaseURL
	switch {
	case base != "":
	case r.TLS != nil:
		base = "https://" + r.Host + "/mi"
	default:
		base = "http://" + r.Host + "/mi"
	}
	return base + "/hosts/" + url.PathEscape(host)
}
