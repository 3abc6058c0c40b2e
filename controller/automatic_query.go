package controller

import (
	"net/netip"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
)

const (
	// maxQuestions bounds the queries that wait. One that is left out costs time, and
	// the next regular query makes up for it.
	maxQuestions = 1 << 16
	// questionPause gathers questions, since each round looks at them all.
	questionPause = 20 * time.Millisecond
)

// question is a query to a port, or with port number 0 to all of a switch's hosts.
// Without a group it asks for every group of both families.
type question struct {
	at    place
	group netip.Addr
}

// asking is a question's progress. It is put in its first turns, and stays until
// the time for answers is over.
type asking struct {
	turns int
	due   time.Time
}

// ask has a question put now, and again in case it is lost.
func (c *Controller) ask(q question) {
	switch a := c.auto.questions[q]; {
	case c.config.DeclaredOnly:
	case a != nil:
		a.turns = 0 // but no sooner than it is due, however often hosts give cause
	case len(c.auto.questions) < maxQuestions:
		c.auto.questions[q] = &asking{}
		c.auto.tender.ring()
	default:
		c.drops.count(limitQueries, q.at.String())
	}
}

// greet asks the hosts of a switch that has just connected for their groups.
func (c *Controller) greet(n *node) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ask(question{at: place{node: n}})
}

// putQuestions sends the queries that are due, and returns how soon the next is.
func (c *Controller) putQuestions() (wait time.Duration) {
	due := map[question]Session{}
	c.mu.Lock()
	for q, a := range c.auto.questions {
		if left := time.Until(a.due); left > 0 {
			wait = sooner(wait, left)
			continue
		}
		c.expireAt(q.at)
		if a.turns < hostnet.Robustness {
			due[q] = q.at.node.session
		} else if time.Duration(a.turns)*promptAnswer >= lastMemberTime {
			delete(c.auto.questions, q)
			continue
		}
		a.turns, a.due = a.turns+1, time.Now().Add(promptAnswer)
		wait = sooner(wait, promptAnswer)
	}
	c.mu.Unlock()

	for q, session := range due {
		if q.at.number == 0 {
			c.query(c.edges(q.at.node), q.group, promptAnswer)
		} else if session != nil {
			c.query([]outlet{{session, q.at}}, q.group, promptAnswer)
		}
	}
	return wait
}

// expireAt drops the memberships on a port that have gone unanswered.
func (c *Controller) expireAt(at place) {
	if p := at.node.ports[at.number]; p != nil {
		for _, h := range p.hosts {
			if s := c.auto.stations[h.mac]; s != nil {
				c.expireMemberships(s)
			}
		}
	}
}

func (c *Controller) query(outlets []outlet, group netip.Addr, wait time.Duration) {
	groups := []netip.Addr{group}
	if !group.IsValid() {
		groups = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	}
	for _, group := range groups {
		frame := hostnet.NewQuery(group, wait, c.config.Timing.QueryInterval)
		for _, out := range outlets {
			out.session.Send(out.at.number, frame)
		}
	}
}
