package config

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// hostNetwork reads the addresses that belong to the hosts' network. What they
// may be, beyond their form, is for the controller to judge.
func (l *loader) hostNetwork() {
	c := &l.Controller
	for i, text := range l.file.SharedAddresses {
		prefix, err := parseShared(strings.TrimSpace(text))
		l.check(fmt.Sprintf("shared_addresses[%d]", i), err)
		c.SharedAddresses = append(c.SharedAddresses, prefix)
	}
	c.QuerierIPv4 = l.querier("querier.ipv4", l.file.Querier.IPv4, "an IPv4 address, such as 10.0.0.254", netip.Addr.Is4)
	c.QuerierIPv6 = l.querier("querier.ipv6", l.file.Querier.IPv6, "an IPv6 address, such as fe80::1", netip.Addr.Is6)
}

// parseShared reads an address or a prefix. It refuses 10.0.0.100/24, which is
// how keepalived writes one address, and which would share the whole subnet.
func parseShared(text string) (netip.Prefix, error) {
	if ip, err := netip.ParseAddr(text); err == nil && ip.Zone() == "" {
		return netip.PrefixFrom(ip, ip.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(text)
	switch {
	case err != nil:
		return prefix, fmt.Errorf("expected an address or a prefix, such as 10.0.0.100 or 10.0.0.128/25, found %s", strictyaml.Quote(text))
	case prefix != prefix.Masked():
		return prefix, fmt.Errorf("%s has host bits; write %s for the one address, or %s for the whole prefix", prefix, prefix.Addr(), prefix.Masked())
	}
	return prefix, nil
}

func (l *loader) querier(path, text, expected string, rightVersion func(netip.Addr) bool) netip.Addr {
	if text = strings.TrimSpace(text); text == "" {
		return netip.Addr{}
	}
	ip, err := netip.ParseAddr(text)
	if err != nil || !rightVersion(ip) || ip.Zone() != "" {
		l.fail(path, "expected %s, found %s", expected, strictyaml.Quote(text))
	}
	return ip
}
