package topology

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A cable is an edge whose ends have been found. It becomes a link, or the
// attachment of a host.
type cable struct {
	Link
	edge  *element
	nodes [2]int
	// free is set when the file gives a weight of 0.
	free bool
}

func (c *cable) port(side int) *Port { return [2]*Port{&c.A, &c.B}[side] }

// cables converts the edges of a graph, given its index of nodes.
func (d *draft) cables(g *graph, index map[string]int) ([]*cable, error) {
	cables := make([]*cable, len(g.edges))
	for i, e := range g.edges {
		c := &cable{edge: e, Link: Link{Capacity: d.capacity(e)}}
		for side, a := range []attribute{attrSource, attrTarget} {
			v := e.values[a]
			node, known := lookUp(index, v.text)
			if v.text == "" {
				return nil, errorAt(e.at, "this edge has no %s", attributeNames[a][0])
			} else if !known {
				return nil, errorAt(v.at, "no node has the id %s", quote(v.text))
			}
			c.nodes[side] = node
		}
		if err := c.readCosts(); err != nil {
			return nil, err
		}
		cables[i] = c
	}
	if g.directed {
		cables = d.mergeOpposites(cables)
	}
	d.weighFreeCables(cables)
	return cables, nil
}

func (c *cable) readCosts() error {
	weight, distance, err := c.edge.numbers(attrWeight, attrDistance)
	// Gephi calls a weight "value". Other tools keep anything under that name.
	if value, err := c.edge.number(attrValue); math.IsNaN(weight) && err == nil && value >= 0 && value <= maxCost {
		weight = value
	}
	if !math.IsNaN(weight) {
		c.Weight, c.free = weight, weight == 0
	}
	if !math.IsNaN(distance) {
		c.Distance = distance
	}
	return err
}

var speed = regexp.MustCompile(`(?i)^([\d.]+(?:e[-+]?\d+)?)\s*([kmgt]?)(be|b|bps|b/s|bits?|bits?/s)?$`)

// capacity returns an edge's capacity in Mbit/s, or zero.
func (d *draft) capacity(e *element) float64 {
	v := e.values[attrCapacity]
	if raw := e.values[attrBitRate]; v.text == "" && !isGap(raw.text) {
		v = value{text: raw.text + " bit/s", at: raw.at}
	}
	if isGap(v.text) {
		return 0
	}
	if match := speed.FindStringSubmatch(v.text); match != nil {
		x, err := strconv.ParseFloat(match[1], 64)
		if match[2] != "" || match[3] != "" {
			x = x * map[string]float64{"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}[strings.ToLower(match[2])] / 1e6
		}
		if err == nil && x <= maxCost {
			return x
		}
	}
	d.warn(v.at, "skipped the capacity %s, which is not a speed such as 100 (Mbit/s) or 10G", quote(v.text))
	return 0
}

// opposites pairs each item with a later one that runs the other way.
// It returns the earlier of each pair by the later.
func opposites[T comparable](items []T, ends func(T) (from, to string)) map[T]T {
	waiting, pairs := make(map[[2]string][]T), make(map[T]T)
	for _, item := range items {
		from, to := ends(item)
		if back := waiting[[2]string{to, from}]; len(back) > 0 {
			pairs[item], waiting[[2]string{to, from}] = back[0], back[1:]
		} else {
			waiting[[2]string{from, to}] = append(waiting[[2]string{from, to}], item)
		}
	}
	return pairs
}

// mergeOpposites makes one cable of the two directions of each.
func (d *draft) mergeOpposites(cables []*cable) []*cable {
	pairs := opposites(cables, func(c *cable) (string, string) {
		return strconv.Itoa(c.nodes[0]) + ":" + c.edge.ends[0].port, strconv.Itoa(c.nodes[1]) + ":" + c.edge.ends[1].port
	})
	paired := make(map[*cable]bool, 2*len(pairs))
	for back, c := range pairs {
		paired[back], paired[c] = true, true
	}
	// Drawing tools call every graph directed, so unless all edges have a way back, pairs may be parallel links.
	doubtful := slices.ContainsFunc(cables, func(c *cable) bool { return c.nodes[0] != c.nodes[1] && !paired[c] })
	return slices.DeleteFunc(cables, func(back *cable) bool {
		c := pairs[back]
		if c == nil {
			return false
		}
		if doubtful {
			d.warn(back.edge.at, "this edge is taken as the way back of an earlier one, not as a parallel link")
		}
		if c.Weight == 0 && !c.free {
			c.Weight, c.free = back.Weight, back.free
		} else if (back.Weight != 0 || back.free) && back.Weight != c.Weight {
			d.warn(back.edge.at, "a link has one weight, so this edge's %v gives way to the opposite edge's %v", back.Weight, c.Weight)
		}
		c.Distance, c.Capacity = cmp.Or(c.Distance, back.Distance), cmp.Or(c.Capacity, back.Capacity)
		return true
	})
}

// guessDirection is for formats that do not say whether they list a link once
// or once each way. They do the latter if every edge has its opposite.
func (d *draft) guessDirection(g *graph) {
	ends := func(e *element) (string, string) {
		return fold(e.text(attrSource)) + "\n" + e.ends[0].port, fold(e.text(attrTarget)) + "\n" + e.ends[1].port
	}
	edges := slices.DeleteFunc(slices.Clone(g.edges), func(e *element) bool {
		return fold(e.text(attrSource)) == fold(e.text(attrTarget))
	})
	pairs := opposites(edges, ends)
	g.directed = 2*len(pairs) == len(edges)
	for _, e := range edges {
		switch {
		case pairs[e] == nil:
		case g.directed:
			d.warn(e.at, "every link is listed once each way, so each pair is taken as one link")
			return
		default:
			d.warn(e.at, "this link is also listed the other way, and not all are, so the two are taken as parallel links")
		}
	}
}

// weighFreeCables gives a weight of 0, which in a [Link] would count as 1, one
// so small that the longest path of such links costs less than any other link.
func (d *draft) weighFreeCables(cables []*cable) {
	least := math.Inf(1)
	for _, c := range cables {
		if !c.free {
			least = min(least, cmp.Or(c.Weight, 1))
		}
	}
	if least <= 0 || least > maxCost { // all are free, and so equal; or the file will be refused
		return
	}
	small := math.Pow10(int(math.Floor(math.Log10(least))) - 5)
	for _, c := range cables {
		if c.free {
			c.Weight = small
			d.warn(c.edge.at, "the weight 0 is taken as %s, since 0 would mean that none is set", formatNumber(small))
		}
	}
}

// numberCables fills in the ports on switches, as far as the file gives them.
func (d *draft) numberCables(g *graph, cables []*cable, names []string) {
	var ports []*Port
	for _, c := range cables {
		for side, node := range c.nodes {
			p, name := c.port(side), withoutFraction(c.edge.ends[side].port)
			p.Switch = names[node]
			if g.nodes[node].host || c.nodes[0] == c.nodes[1] {
				continue
			}
			ports = append(ports, p)
			if isGap(name) {
				continue
			}
			var err error
			// A drawing may end many edges at one port.
			if p.Number, err = d.numberInterface(c.edge.at, p.Switch, name); err != nil {
				d.warn(c.edge.at, "port %s of %s is used twice, so this link gets a free port", quote(name), quote(p.Switch))
			}
		}
	}
	if g.portsInOrder {
		fillPorts(ports)
	}
}
