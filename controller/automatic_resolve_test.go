package controller_test

import (
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

// Most of these tests keep the switches from flooding, so that the controller handles each
// request, as it does a new host's. floods_test.go has the rest.

const answering = hosttest.Solicited | hosttest.Override

// answerTo returns what the owner of an address says to a host that asks for it.
func answerTo(asker, owner *peer, like string) []byte {
	return owner.Answer(asker.MAC, asker.Address(like), answering)
}

// unpinned leaves the hosts' places to be learned.
func unpinned(config *controller.Config) {
	for i := range config.Hosts {
		config.Hosts[i].Switch, config.Hosts[i].Port = "", 0
	}
}

func TestRequestsForKnownHostsAreAnswered(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t, floodedByController)
		a, b := l.h[0], l.h[2]
		l.expectAnswer(a, a.Ask(b.Address(like)), answerTo(a, b, like))
		l.expectAnswer(a, hosttest.Tagged(a.Ask(b.Address(like)), 0), answerTo(a, b, like))

		// Only the host can say that it is alive.
		l.expect(a, a.AskDirectly(b.MAC, b.Address(like)), b)
		l.expect(b, answerTo(a, b, like), a)
		// A neighbour on the same port hears the request itself.
		near := stranger(1, b, b.port.Number)
		l.expect(near, near.Ask(b.Address(like)))
		// In a VLAN the address may be anyone's.
		l.expectFlood(a, hosttest.Tagged(a.Ask(b.Address(like)), 7))
		l.wantAutomatic()
	})
}

func TestUnknownAddressesAreResolvedAndKeptFresh(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t, floodedByController, noHosts, slowProbes)
		a, b, c, heir := l.h[0], l.h[1], l.h[2], l.h[3]
		address := b.Address(like)
		l.expectFlood(a, a.Ask(address))
		l.expect(b, answerTo(a, b, like), a)
		l.expect(c, c.Ask(address), b)

		// The address passes to another host, which does not say so.
		heir.Host = heir.As(address)
		time.Sleep(5 * time.Second)
		l.expect(a, a.Ask(address), b)
		time.Sleep(time.Second)
		l.expectFlood(a, a.Ask(address))
		l.expect(heir, answerTo(a, heir, like), a)
		l.expect(c, c.Ask(address), heir)
	})
}

func TestAddressesInDataAreNotAnsweredFor(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, floodedByController)
		a, b, router := l.h[0], l.h[1], stranger(1, l.h[2], 5)
		l.expect(router, l.unicast(router, a), a)
		l.expect(router, router.As("192.0.2.7").IP(a.MAC, a.IPv4, 17, 63, nil), a)
		l.expect(router, router.As(b.IPv4).IP(b.MAC, a.IPv4, 17, 64, nil), b)
		host, err := l.Controller.Host(router.name)
		must(t, err)
		if !slices.Equal(host.Addresses, []string{router.IPv4}) {
			t.Errorf("the router has addresses %v; want its own alone", host.Addresses)
		}
		l.expect(a, a.Ask(router.IPv4), router)
	})
}

func TestProbesAndAnnouncementsReachOthers(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t)
		a, learned := l.h[0], stranger(1, l.h[1], 5)
		for _, p := range []*peer{a, learned, learned} {
			l.expectFlood(p, p.Probe(p.Address(like)))
			l.expectFlood(p, p.Announce(p.Address(like)))
		}
		// A learned address may have been given up, so its host has to defend it.
		l.expectFlood(a, a.Probe(learned.Address(like)))
	})
}

func TestConfiguredAddressesAreDefended(t *testing.T) {
	bothFamilies(t, func(t *testing.T, like string) {
		l := startLAN(t, floodedByController)
		a, owner, rival := l.h[0], l.h[1], stranger(1, l.h[2], 5)
		address := owner.Address(like)
		l.expect(rival, l.unicast(rival, a), a) // so that it has a flow to its victim
		rival.Host = rival.As(address)

		toProbe, toClaim := owner.Answer(rival.MAC, "0.0.0.0", 0), owner.Answer(rival.MAC, owner.IPv4, 0)
		if address == owner.IPv6 {
			toProbe = owner.Answer(hosttest.MACOf("ff02::1"), "ff02::1", hosttest.Override)
			toClaim = toProbe
			l.expect(rival, rival.AdvertiseRouter())
			l.expect(rival, rival.Announce(address))
		} else {
			l.expectAnswer(rival, rival.Announce(address), toClaim)
		}
		l.expectAnswer(rival, rival.Probe(address), toProbe)
		l.expectAnswer(rival, rival.Ask(a.Address(like)), toClaim)
		l.expect(rival, answerTo(a, rival, like))
		l.expect(rival, hosttest.Tagged(answerTo(a, rival, like), 0))

		// Nor does taking its MAC address help.
		rival.MAC = owner.MAC
		l.expect(rival, rival.Announce(address))
		l.wantPlace(owner, owner.port)
		l.expectAnswer(a, a.Ask(address), answerTo(a, owner, like))
	})
}

func TestRoutersAreAnsweredForAsRouters(t *testing.T) {
	bubble(t, func(t *testing.T) {
		store := &memoryStore{}
		l := startLAN(t, floodedByController, store.use)
		a, b, c, d := l.h[0], l.h[1], l.h[2], l.h[3]
		wantFlags := func(owner *peer, flags byte) {
			t.Helper()
			l.expectAnswer(a, a.Ask(owner.IPv6), owner.Answer(a.MAC, a.IPv6, flags))
		}
		l.expectFlood(b, b.AdvertiseRouter())
		l.expect(c, c.Answer(a.MAC, a.IPv6, answering|hosttest.Router), a)
		l.expect(d, d.Report(hosttest.ToExclude, "ff02::2"))
		for range 2 {
			for _, router := range l.h[1:] {
				wantFlags(router, answering|hosttest.Router)
			}
			l.Restart()
			l.SettleAt(4)
		}
		l.expect(b, answerTo(a, b, b.IPv6), a)
		wantFlags(b, answering)
	})
}

func TestSilentlyMovedHostIsFound(t *testing.T) {
	bubble(t, func(t *testing.T) {
		l := startLAN(t, floodedByController, unpinned, slowProbes)
		a, b := l.h[0], l.h[1]
		l.expectFlood(a, a.Ask(b.IPv4))
		l.expect(b, answerTo(a, b, b.IPv4), a)
		l.expectAnswer(a, a.Ask(b.IPv4), answerTo(a, b, b.IPv4))

		time.Sleep(time.Minute)
		l.expect(a, a.Ask(b.IPv4), b)
		b.port = stranger(0, l.h[2], 6).port
		l.expectFlood(a, a.Ask(b.IPv4))
		l.expect(b, answerTo(a, b, b.IPv4), a)
		l.wantPlace(b, b.port)
	})
}
