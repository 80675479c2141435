package simulate

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"net/url"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/ucdn/ucdn/footprint"
	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/geotext"
	"github.com/ucdn/ucdn/internal/node"
	"github.com/ucdn/ucdn/internal/textfile"
	"github.com/ucdn/ucdn/router"
)

const (
	maxDemandSize = 16 << 20
	maxStreams    = 256
	maxDuration   = 7 * 24 * time.Hour
	// routedPerSecond is the mean rate above which one request stands for
	// several viewers, so that a day takes seconds.
	routedPerSecond  = 250
	clientsPerStream = 256
)

// FromDemand builds a setup that plays a demand file against a loaded config.
// The caller fills in the viewers, the noise, the rule and the seed.
func FromDemand(path string, state *node.State, learn time.Duration, report *diag.Report) Setup {
	s := Setup{Title: path, Router: state.Inputs, Polls: map[Source]time.Duration{}, Learn: learn}
	for _, dcdn := range state.Config.DCDNs {
		for _, t := range dcdn.Telemetry {
			s.Polls[Source{dcdn.Name, t.Source}] = t.Every
		}
	}
	data, err := textfile.Read(path, maxDemandSize)
	if err != nil {
		report.Add(err)
		return s
	}
	curves := groupRows(path, readRows(path, data, report), report)
	start, end := math.Inf(1), 0.0
	for _, c := range curves {
		start, end = min(start, c[0].time), max(end, c.end())
	}
	if report.Err() == nil && (end <= start || end-start > maxDuration.Seconds()) {
		report.Errorf("%s: the rows must cover from a second to %.0f days; give at least two times", path, maxDuration.Hours()/24)
	}
	var viewers float64
	for _, c := range curves {
		stream, err := newStream(c[0].key, state)
		if err != nil {
			report.Errorf("%s:%d: %v", path, c[0].line, err)
		}
		stream.Rate = func(second float64) float64 { return c.rateAt(start + second) }
		s.Streams, viewers = append(s.Streams, stream), viewers+c.viewers(end)+stream.Rate(0)*learn.Seconds()
	}
	if report.Err() == nil {
		s.Duration = time.Duration(end-start) * time.Second
		s.Weight = math.Ceil(viewers / routedPerSecond / max(s.Duration+learn, 24*time.Hour).Seconds())
	}
	return s
}

// curve is the rows of one stream. A rate holds until the next row.
type curve []row

func groupRows(name string, rows []row, report *diag.Report) (curves []curve) {
	index, faults := map[streamKey]int{}, 0
	for _, r := range rows {
		i, known := index[r.key]
		switch {
		case !known && len(curves) == maxStreams:
			report.Errorf("%s:%d: more than %d combinations of url, client and mode", name, r.line, maxStreams)
			return nil
		case !known:
			index[r.key], curves = len(curves), append(curves, curve{r})
		case r.time > curves[i][len(curves[i])-1].time:
			curves[i] = append(curves[i], r)
		case faults < maxFaults:
			report.Errorf("%s:%d: time: not later than that of line %d; past midnight, write a date or 24:30",
				name, r.line, curves[i][len(curves[i])-1].line)
			faults++
		}
	}
	return curves
}

// end gives the last row as long as the one before it.
func (c curve) end() float64 { return 2*c[len(c)-1].time - c[max(0, len(c)-2)].time }

func (c curve) rateAt(t float64) float64 {
	if next := sort.Search(len(c), func(i int) bool { return c[i].time > t }); next > 0 {
		return c[next-1].rate
	}
	return 0
}

func (c curve) viewers(end float64) (sum float64) {
	for _, r := range slices.Backward(c) {
		sum, end = sum+r.rate*(end-r.time), r.time
	}
	return sum
}

func newStream(key streamKey, state *node.State) (Stream, error) {
	request, requestErr := requestFor(key, state)
	clients, clientErr := clientsFor(key.client, state)
	return Stream{Request: request, Clients: clients}, cmp.Or(requestErr, clientErr)
}

func requestFor(key streamKey, state *node.State) (router.Request, error) {
	mode := router.HTTP
	if key.mode == "dns" {
		mode = router.DNS
	} else if key.mode != "" && key.mode != "http" {
		return router.Request{}, fmt.Errorf("mode: %q is neither http nor dns", key.mode)
	}
	text := key.url
	if services := state.Inputs.Services; text == "" && len(services) > 0 {
		text = strings.Replace(services[0].Hosts[0], "*", "www", 1)
	}
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil {
		return router.Request{}, fmt.Errorf("url: %q is not a URL or a host name", key.url)
	}
	request := NewRequest(router.CleanHost(u.Host), u.RequestURI(), mode)
	request.Secure = request.Secure && u.Scheme == "https"
	if _, served := state.Table.Service(request.Host); !served {
		return request, fmt.Errorf("url: no service has the host %q", request.Host)
	}
	return request, nil
}

// clientsFor draws from the prefix or, without one, equally from each dCDN's coverage.
func clientsFor(text string, state *node.State) (clients []netip.Addr, err error) {
	if text != "" {
		prefix, _, ok := geotext.ParsePrefix(text)
		if !ok {
			return nil, fmt.Errorf("client: %q is not an address or a prefix", text)
		}
		return SampleClients(footprint.NewSet(prefix), clientsPerStream), nil
	}
	for _, dcdn := range state.Inputs.DCDNs {
		clients = append(clients, SampleClients(state.Table.Coverage(dcdn.Name), clientsPerStream/len(state.Inputs.DCDNs)+1)...)
	}
	if len(clients) == 0 {
		return nil, errors.New("no dCDN covers any client")
	}
	return clients, nil
}
