package controller

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// named returns the host that a stored name stands for, or nil. A learned
// host goes by its MAC address, and still does after it is given a name.
func (t *hostTable) named(name string) *host {
	if h := t.byName[fold(name)]; h != nil {
		return h
	}
	if mac, ok := parseMAC(name); ok && len(t.byMAC[mac]) > 0 {
		return t.byMAC[mac][0]
	}
	return nil
}

// find returns the host that a user means.
func (t *hostTable) find(ref string) (*host, error) {
	ref = strings.TrimSpace(ref)
	if h := t.named(ref); h != nil {
		return h, nil
	}
	ip, _ := parseIP(ref)
	if hosts := t.addresses.hostsWith(ip); len(hosts) == 1 {
		return hosts[0], nil
	} else if len(hosts) > 1 {
		return nil, fmt.Errorf("%s is the address of %d hosts in different VLANs: name one", quote(ref), len(hosts))
	}
	n := t.network.named(ref)
	switch {
	case ref == "":
		return nil, errors.New("a host is needed")
	case n == nil && t.network.countLabelled(ref) > 1:
		_, err := t.network.findSwitch(ref)
		return nil, err
	case n == nil:
		return nil, fmt.Errorf("no host is known as %s%s", quote(ref), suggest(ref, append(t.declaredNames(), t.network.namesAndLabels()...)))
	}
	hosts := n.hosts()
	if len(hosts) != 1 {
		return nil, fmt.Errorf("%s is a switch with %d hosts: name a host", quote(ref), len(hosts))
	}
	return hosts[0], nil
}

func (t *hostTable) declaredNames() (list []string) {
	for h := range maps.Values(t.byName) {
		if h.origin != HostLearned {
			list = append(list, h.name)
		}
	}
	return list
}

// nameWarning says when a host's name also names a switch, and so no longer
// stands for the host of that switch. It returns "" otherwise.
func (t *hostTable) nameWarning(h *host) string {
	n := t.network.named(h.name)
	if n == nil || slices.Equal(n.hosts(), []*host{h}) {
		return ""
	}
	return fmt.Sprintf("the name of host %s also names switch %s; as a source or receiver it means this host, not the host of that switch",
		quote(h.name), quote(n.Name))
}

// nameWarnings returns every host's nameWarning, sorted.
func (t *hostTable) nameWarnings() (warnings []string) {
	for _, h := range t.byName {
		if warning := t.nameWarning(h); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	slices.Sort(warnings)
	return warnings
}
