package autonet_test

import (
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/hosttest"
)

func TestRequestIsAnsweredWhileTheBindingIsFresh(t *testing.T) {
	runForBothVersions(t, c.IPv4, c.IPv6, func(f *fabric, address string) {
		f.wantRelayed(a, a.Ask(address), b, c, d)
		f.wantRelayed(c, c.Answer(a.MAC, a.Address(address), hosttest.Solicited), a)
		f.wantAnswer(b, b.Ask(address), address, c)
		f.wantRelayed(e, e.Ask(address))                   // c has heard it on their port
		f.wantRelayed(b, b.AskDirectly(c.MAC, address), c) // a test of whether c is alive
		f.wantRelayed(b, b.Probe(address), a, c, d)
		f.wantRelayed(b, hosttest.Tagged(b.Ask(address), 7), a, c, d)

		f.sleep(time.Minute)
		f.wantRelayed(b, b.Ask(address), c)
		f.wantRelayed(b, b.Ask(address), a, c, d) // c did not answer, and may have moved
		f.wantFlows()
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
		f.wantAnswer(a, a.Ask(address), address, c)
		f.send(d, d.Announce(address))
		f.wantAnswer(a, a.Ask(address), address, d)
	})
}

func TestClaimForAnotherMACAddressEndsTheAnswers(t *testing.T) {
	run(t, func(f *fabric) {
		f.send(c, c.Announce(c.IPv4))
		frame := e.Announce(c.IPv4)
		copy(frame[6:], d.MAC[:])
		f.wantRelayed(d, frame, a, b, c)
		f.wantRelayed(a, a.Ask(c.IPv4), b, c, d)
	})
}

func TestBindingDoesNotOutliveItsAddress(t *testing.T) {
	run(t, func(f *fabric) {
		const shared = "10.0.0.99"
		f.send(c, c.Announce(c.IPv4))
		f.send(c, c.Announce(shared))
		f.locked(func() { f.ForgetAddress(addr(shared)) })
		f.send(c, c.Announce(c.IPv4))
		f.send(c, c.As(shared).UDP(hosttest.Everyone, "255.255.255.255", 5001, "learned again, with no claim"))
		f.wantRelayed(a, a.Ask(shared), c)
	})
}

func TestAnswerForARouterHasTheRouterFlag(t *testing.T) {
	run(t, func(f *fabric) {
		f.send(c, c.AdvertiseRouter())
		f.send(d, d.Announce(d.IPv6))
		router, plain := f.wantAnswer(a, a.Ask(c.IPv6), c.IPv6, c), f.wantAnswer(a, a.Ask(d.IPv6), d.IPv6, d)
		if router.Role != hostnet.Router || plain.Role != hostnet.Host {
			f.t.Errorf("the roles are %v for the router and %v for the host", router.Role, plain.Role)
		}
		f.locked(func() {
			if len(f.stored) != 1 || !f.stored[c.MAC].Router {
				f.t.Errorf("stored %v", f.stored)
			}
		})
	})
}
