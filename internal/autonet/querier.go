package autonet

import (
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/drops"
	"github.com/yesno-sdn/yesno/internal/wake"
)

const (
	// promptResponseTime is how long hosts get to answer a query outside the regular round.
	promptResponseTime = time.Second
	// lastMemberTime is how long a group stays on a shared port after a leave, for
	// another member to report.
	lastMemberTime = hostnet.Robustness*promptResponseTime + promptResponseTime/2
	// maxPendingQueries bounds the queries that wait. One that is left out costs
	// time, and the next regular query makes up for it.
	maxPendingQueries = 1 << 16
)

// query is an IGMP or MLD query in one VLAN to a port, or with port number 0 to all
// of a switch's hosts. Without a group it asks for every group of both IP versions.
type query struct {
	at    Port
	vlan  uint16
	group netip.Addr
}

// queryTimer is a query's progress, in rounds of promptResponseTime. The query is
// sent in the first rounds, and kept until the time for answers is over.
type queryTimer struct {
	rounds int
	due    time.Time
}

// querier holds the queries that are wanted outside the regular round: for a switch
// that has connected, a host that has come, or a group that a host has left.
type querier struct {
	config  *Config
	pending map[query]*queryTimer
	signal  *wake.Signal
}

func newQuerier(config *Config) *querier {
	return &querier{config, map[query]*queryTimer{}, wake.NewSignal()}
}

// responseTime is how long hosts get to answer a regular query.
func (x *querier) responseTime() time.Duration { return min(10*time.Second, x.config.QueryInterval/2) }

// schedule has a query sent now, and again in case it is lost.
func (x *querier) schedule(q query) {
	switch timer := x.pending[q]; {
	case x.config.DeclaredOnly:
	case timer != nil:
		timer.rounds = 0 // but no sooner than it is due, so that hosts cannot cause a storm
	case len(x.pending) < maxPendingQueries:
		x.pending[q] = &queryTimer{}
		x.signal.Notify()
	default:
		x.config.Drops.Count(drops.Queries, x.config.portName(q.at))
	}
}

// takeDue returns the queries to send now, and how soon the next is due. It calls
// roundOver for each port whose hosts have had their time to answer.
func (x *querier) takeDue(roundOver func(Port)) (due []query, wait time.Duration) {
	for q, timer := range x.pending {
		if left := time.Until(timer.due); left > 0 {
			wait = wake.Sooner(wait, left)
			continue
		}
		roundOver(q.at)
		if timer.rounds < hostnet.Robustness {
			due = append(due, q)
		} else if time.Duration(timer.rounds)*promptResponseTime >= lastMemberTime {
			delete(x.pending, q)
			continue
		}
		timer.rounds, timer.due = timer.rounds+1, time.Now().Add(promptResponseTime)
		wait = wake.Sooner(wait, promptResponseTime)
	}
	return due, wait
}

// queriers decides who is asked for their groups, when there may be members that are
// not known.
type queriers struct {
	config   *Config
	stations *stationTable
	// Nothing shows which VLANs a silent port is in, so sweep asks in all that are in use.
	// Its queries can be very many, and must not delay those of prompt.
	prompt, sweep *querier
}

// askAt asks at a port, or with port number 0 at a whole switch, in every VLAN in use.
func (x *queriers) askAt(at Port) {
	x.prompt.schedule(query{at: at})
	for vlan := range x.stations.vlans {
		x.sweep.schedule(query{at: at, vlan: vlan})
	}
}

// askVLAN asks everywhere in a VLAN that has come into use.
func (x *queriers) askVLAN(vlan uint16) {
	for sw := range x.config.SwitchNames() {
		x.sweep.schedule(query{at: Port{Switch: sw}, vlan: vlan})
	}
}
