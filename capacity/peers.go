package capacity

// peerTimeout is how long the loads given to SetPeers are taken as current.
const peerTimeout = 2.0

// Load is one node's traffic against one limit, in requests per second.
type Load struct {
	DCDN      string  `json:"dcdn"`
	Limit     string  `json:"limit"`
	Demand    float64 `json:"demand"`
	Delegated float64 `json:"delegated"`
}

// fleetView is what a limit knows of the other nodes. The zero value is a node
// that is alone.
type fleetView struct {
	peers     int
	heardAt   float64
	cutOff    bool
	demand    float64 // of the peers
	delegated float64
	ceded     float64 // the fraction of the allowance that belongs to the peers

	lastAdmitted     float64 // by the whole fleet in the last tick
	unreported, span float64 // our delegations since the last call of Loads
	reported         Load
	earlierDemand    float64 // in the report before
}

// portion is this node's fraction of the allowance.
func (f *fleetView) portion() float64 { return 1 - f.ceded }

// total adds the peers' demand to our own. A node that is cut off assumes that
// they have grown as it has, which holds it to its portion.
func (f *fleetView) total(own float64) float64 {
	if f.cutOff {
		return own / f.portion()
	}
	return own + f.demand
}

// add takes in a tick's own traffic and returns the fleet's.
func (f *fleetView) add(own counts, now, dt float64) counts {
	f.unreported, f.span = f.unreported+own.admitted, f.span+dt
	f.cutOff = f.peers > 0 && now-f.heardAt > peerTimeout
	all := counts{own.offered + f.demand*dt, own.admitted + f.delegated*dt}
	if f.cutOff {
		all = counts{own.offered / f.portion(), own.admitted / f.portion()}
	}
	f.lastAdmitted = all.admitted
	return all
}

// Loads returns this node's traffic since the last call, for the other nodes of
// a fleet. Limits without traffic are left out.
func (c *Controller) Loads() []Load {
	c.mu.Lock()
	defer c.mu.Unlock()
	var loads []Load
	for _, p := range c.planned {
		for _, l := range p.limits {
			f := &l.fleet
			if f.span > 0 {
				f.earlierDemand = f.reported.Demand
				f.reported = Load{DCDN: p.Name, Limit: l.ID, Demand: l.demand.rate(), Delegated: f.unreported / f.span}
				f.unreported, f.span = 0, 0
			}
			if f.reported.Demand > 0 || f.reported.Delegated > 0 {
				loads = append(loads, f.reported)
			}
		}
	}
	return loads
}

// SetPeers gives the latest [Controller.Loads] of each other node, idle ones
// included, so that the fleet as a whole holds each limit. Call it several times
// a second. If the calls stop, the node keeps to the portion of each limit that
// it last had. A call without peers gives it the whole again.
func (c *Controller) SetPeers(peers [][]Load) {
	type key struct{ dcdn, limit string }
	sum := map[key]Load{}
	for _, loads := range peers {
		for _, load := range loads {
			if load.Demand >= 0 && load.Delegated >= 0 && load.Demand+load.Delegated < 1e15 {
				k := key{load.DCDN, load.Limit}
				sum[k] = Load{Demand: sum[k].Demand + load.Demand, Delegated: sum[k].Delegated + load.Delegated}
			}
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	c.peers = len(peers)
	for _, p := range c.planned {
		for _, l := range p.limits {
			l.setPeers(len(peers), sum[key{p.Name, l.ID}], now)
		}
	}
}

// setPeers divides the limit: each node gets what it reported it needs, and an
// equal part of the rest. All nodes divide by the same reports, so the portions
// add up to one even while a crowd arrives at all of them.
func (l *limit) setPeers(peers int, load Load, now float64) {
	f := &l.fleet
	f.peers, f.heardAt, f.cutOff, f.demand, f.delegated = peers, now, false, load.Demand, load.Delegated
	// A rise counts from its second report, when the peers have had time to report theirs.
	demand := min(f.reported.Demand, f.earlierDemand) + load.Demand
	room := l.bucket.rate
	if l.Type == typeRequests {
		room = min(room, l.Hard)
	}
	if room == unbounded {
		room = 2 * demand
	}
	spare := max(room-demand, demand/20, 1e-6)
	f.ceded = (load.Demand + spare*float64(peers)/float64(peers+1)) / (demand + spare)
}
