package p4rt

import (
	"fmt"
	"slices"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
)

func checkFlood(rule *dataplane.FloodRule) error {
	switch {
	case rule == nil:
		return nil
	case len(rule.Trees) > dataplane.MaxTrees:
		return fmt.Errorf("the flood rule has %d trees, and the limit is %d", len(rule.Trees), dataplane.MaxTrees)
	case len(rule.Shared) > dataplane.MaxShared:
		return fmt.Errorf("the flood rule has %d shared prefixes, and the limit is %d", len(rule.Shared), dataplane.MaxShared)
	case rule.Send != 0 && !hasTree(rule.Trees, rule.Send):
		return fmt.Errorf("the flood rule sends on tree %#x, which it does not have", rule.Send)
	case rule.Send != 0 && min(rule.Rate, rule.CopyRate) < 1:
		return fmt.Errorf("the flood rule has the rates %d and %d, and both must be positive", rule.Rate, rule.CopyRate)
	}
	for i, tree := range rule.Trees {
		if tree.ID == 0 || hasTree(rule.Trees[:i], tree.ID) {
			return fmt.Errorf("the flood rule has a tree whose ID, %#x, is zero or repeated", tree.ID)
		}
	}
	for _, prefix := range rule.Shared {
		if !prefix.IsValid() || prefix != prefix.Masked() {
			return fmt.Errorf("the flood rule shares %s, which is not a prefix without host bits", prefix)
		}
	}
	return nil
}

func hasTree(trees []dataplane.Tree, id uint64) bool {
	return slices.ContainsFunc(trees, func(t dataplane.Tree) bool { return t.ID == id })
}

// floodEntries returns the table entries of a flood rule. They do not depend on the
// ports' rules: the pipeline consults a tree only for a port that faces the fabric.
func floodEntries(p *pipeline.Pipeline, rule dataplane.FloodRule) entries {
	e := entries{}
	for _, tree := range rule.Trees {
		arrive := p.FollowTree
		if tree.RenewTTL {
			arrive = p.RenewTTL
		}
		for _, port := range tree.Links {
			if checkPort(port) == nil { // any other can have no rule
				e[pipeline.LinkKey(p.InLinks, tree.ID, port)] = pipeline.Call{Action: arrive}
				e[pipeline.LinkKey(p.OutLinks, tree.ID, port)] = pipeline.Call{Action: p.NoAction}
			}
		}
	}
	for _, prefix := range rule.Shared {
		e[p.SharedKey(prefix)] = pipeline.Call{Action: p.NoAction}
	}
	if rule.Send != 0 {
		e[p.SendKey()] = p.FloodCall(rule.Send)
	}
	return e
}

// floodChange holds the updates that take a switch from one flood rule to another,
// with a batch in each field.
type floodChange struct {
	// oldLinks are those of trees that stay. Old and new links together might form a loop.
	oldLinks []update
	// added has new links and shared prefixes.
	added, oldShared []update
	// send changes when its new tree is whole, and its old one still is.
	send, oldTrees []update
}

func (c *floodChange) steps() [][]update {
	return [][]update{c.oldLinks, c.added, c.oldShared, c.send, c.oldTrees}
}

func diffFlood(p *pipeline.Pipeline, have entries, rule dataplane.FloodRule) (c floodChange) {
	set, removed := diffEntries(have, floodEntries(p, rule))
	for _, u := range set {
		if u.key.Table == p.SendTree {
			c.send = append(c.send, u)
		} else {
			c.added = append(c.added, u)
		}
	}
	for _, u := range removed {
		switch {
		case u.key.Table == p.SendTree:
			c.send = append(c.send, u)
		case u.key.Table == p.Shared:
			c.oldShared = append(c.oldShared, u)
		case hasTree(rule.Trees, u.key.Tree()):
			c.oldLinks = append(c.oldLinks, u)
		default:
			c.oldTrees = append(c.oldTrees, u)
		}
	}
	return c
}
