package autonet_test

import (
	"slices"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestRequestGoesToALearnedOwnerAndIsFloodedOnARetry(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.wantRelayed(a, a.Ask(address), b, c, d)
		f.wantRelayed(c, c.Answer(a.MAC, a.Address(address), hosttest.Solicited), a)
		f.wantRelayed(b, b.AskDirectly(c.MAC, address), c) // a test of whether c is alive
		f.wantRelayed(b, b.Probe(address), a, c, d)
		f.wantRelayed(b, hosttest.Tagged(b.Ask(address), 7), a, c, d)
		f.wantRelayed(e, e.Ask(address)) // c has heard it on their port

		f.sleep(3 * time.Second)
		f.wantRelayed(b, b.Ask(address), c)
		f.sleep(time.Second)
		f.wantRelayed(b, b.Ask(address), a, c, d) // c did not answer, and the address may have moved
		f.wantFlows()
	})
}

func TestFloodedRequestForADeclaredAddressIsAnsweredOnARetry(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.declare(c)
		f.locked(func() { f.floodsTo[c.at] = true })
		f.wantPorts(f.copy(a, a.Ask(address)))
		f.sleep(time.Second)
		f.wantPorts(f.copy(a, a.Ask(address)), a)
		f.wantPorts(f.copy(b, b.Probe(address)), b)
	})
}

func TestProbedAddressIsAllowed(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.send(c, c.Probe(address))
		if want := []string{"c " + address}; !slices.Equal(f.allowed, want) {
			f.t.Errorf("allowed %q, want %q", f.allowed, want)
		}
	})
}

func TestDeclaredAddressIsAnsweredForAndDefended(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.declare(c)
		f.wantAnswer(a, a.Ask(address), address, c)
		f.wantAnswer(a, a.Probe(address), address, c)
		f.wantAnswer(b, b.As(address).Ask(a.Address(address)), address, c)
		f.wantRelayed(b, b.As(address).Answer(a.MAC, a.Address(address), hosttest.Override))
		f.wantRelayed(c, c.Announce(address), a, b, d)
	})
}

func TestLearnedAddressPassesToTheLastHostToClaimIt(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.send(c, c.Announce(address))
		f.send(d, d.As(address).UDP(a.MAC, a.Address(address), 5001, "data")) // data claims nothing
		f.wantRelayed(a, a.Ask(address), c)
		f.send(d, d.Announce(address))
		f.wantRelayed(a, a.Ask(address), d)
	})
}

func TestClaimForAnotherMACAddressTakesTheAddressFromItsOwner(t *testing.T) {
	run(t, func(f *fabric) {
		f.send(c, c.Announce(c.IPv4))
		frame := e.Announce(c.IPv4)
		copy(frame[6:], d.MAC[:])
		f.wantRelayed(d, frame, a, b, c)
		f.wantRelayed(a, a.Ask(c.IPv4), b, c, d)
	})
}

func TestAnswerForARouterHasTheRouterFlag(t *testing.T) {
	run(t, func(f *fabric) {
		f.declare(c)
		f.declare(d)
		f.send(c, c.AdvertiseRouter())
		f.send(d, d.Announce(d.IPv6))
		router, plain := f.wantAnswer(a, a.Ask(c.IPv6), c.IPv6, c), f.wantAnswer(a, a.Ask(d.IPv6), d.IPv6, d)
		if router.Role != hostnet.Router || plain.Role != hostnet.Host {
			f.t.Errorf("the roles are %v for the router and %v for the host", router.Role, plain.Role)
		}
		f.locked(func() {
			if len(f.stored) != 1 || !f.stored[c.id()].Router {
				f.t.Errorf("stored %v", f.stored)
			}
		})
	})
}
