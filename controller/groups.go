package controller

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"
)

// Group is an IP multicast group in one VLAN.
type Group struct {
	Address string        `json:"group"`
	VLAN    uint16        `json:"vlan,omitempty"`
	Members []string      `json:"members" doc:"The hosts that have joined it."`
	Senders []GroupSender `json:"senders" doc:"One for each flow to it."`
	Problem string        `json:"problem,omitempty" doc:"The first thing that keeps its packets from a receiver or a member."`
}

// GroupSender is a flow to a group.
type GroupSender struct {
	Host      string    `json:"host" doc:"The flow's source."`
	Flow      string    `json:"flow"`
	Automatic bool      `json:"automatic"`
	State     FlowState `json:"state" enum:"pending,installed,partial,failed,overridden"`
	Receivers int       `json:"receivers" doc:"How many receivers the flow has."`
}

// GroupQuery selects a page of groups. Zero fields select everything.
type GroupQuery struct {
	// After is the [GroupPage.Next] of the page before.
	After string
	Limit int
	// Search selects the groups with this text in their address, or in the name of a
	// member, a sending host or a flow. Letter case does not matter.
	Search string
	// Problems selects the groups that have a problem.
	Problems bool
}

// GroupPage is some groups, in the order of their addresses and then their VLANs.
type GroupPage struct {
	Groups []Group `json:"groups"`
	Total  int     `json:"total" doc:"The groups that the query selects, on all pages."`
	Next   string  `json:"next,omitempty" doc:"Pass it as after for the following page. The last page has none."`
}

// Groups returns a page of the groups that hosts have joined or that flows match. It reads
// them in turns with the controller's other work, so they are not all of one moment.
func (c *Controller) Groups(query GroupQuery) (GroupPage, error) {
	after, err := parseGroupID(query.After)
	if err != nil {
		return GroupPage{}, err
	}
	page, search := GroupPage{Groups: []Group{}}, fold(strings.TrimSpace(query.Search))
	var last groupID
	for g := range takeCensus(&c.locks.state, c.flows, c.auto).groups() {
		if search != "" && !g.mentions(search) || query.Problems && g.problem() == "" {
			continue
		}
		switch page.Total++; {
		case g.compare(after) <= 0:
		case query.Limit <= 0 || len(page.Groups) < query.Limit:
			page.Groups, last = append(page.Groups, g.view()), g.groupID
		case page.Next == "":
			page.Next = last.String()
		}
	}
	return page, nil
}

// groupID is a group in a VLAN. The zero value sorts before every group.
type groupID struct {
	address netip.Addr
	vlan    uint16
}

func (id groupID) compare(other groupID) int {
	return cmp.Or(id.address.Compare(other.address), cmp.Compare(id.vlan, other.vlan))
}

// String returns the ID as a cursor, such as "239.1.1.1@10".
func (id groupID) String() string { return id.address.String() + "@" + strconv.Itoa(int(id.vlan)) }

// parseGroupID reads a cursor, which may be empty or lack its VLAN.
func parseGroupID(text string) (groupID, error) {
	if text == "" {
		return groupID{}, nil
	}
	address, number, hasVLAN := strings.Cut(text, "@")
	ip, ok := parseIP(address)
	vlan, err := strconv.ParseUint(number, 10, 12)
	if !ok || hasVLAN && err != nil {
		return groupID{}, refuse(ErrInvalid, "after", "%s is neither a group's address nor the next of an earlier page", quote(text))
	}
	return groupID{ip, uint16(vlan)}, nil
}
