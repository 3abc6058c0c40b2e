package discovery

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/testutil/testenv"
)

const interval = 70 * time.Millisecond

// pair is two switches joined by port 2 of each, played by hand.
type pair struct {
	*Monitor
	sent []sentFrame
	// cut loses frames on the link; stalled holds back all that a switch does.
	cut     bool
	stalled [2]bool
	// toHosts gathers what leaves by the other ports.
	toHosts map[End][]byte
}

type sentFrame struct {
	from  End
	frame []byte
}

var theLink = Link{End{0, 2}, End{1, 2}}

func newPair() *pair {
	p := &pair{toHosts: map[End][]byte{}}
	p.Monitor = New(Config{Interval: interval, Misses: 3, Wake: func() {}})
	for sw, name := range []string{"s0", "s1"} {
		p.AddSwitch(name)
		p.Attach(sw, func(port uint32, frame []byte) { p.sent = append(p.sent, sentFrame{End{sw, port}, frame}) })
	}
	return p
}

// run plays rounds for a while, and returns the kinds of event that came of it.
func (p *pair) run(d time.Duration) (kinds []Kind) {
	for end := time.Now().Add(d); time.Now().Before(end); {
		p.deliver()
		for _, event := range p.Events() {
			if kinds = append(kinds, event.Kind); event.Kind == Found {
				p.Watch(event.Link)
				p.deliver()
			}
		}
		time.Sleep(interval)
		p.round()
	}
	return kinds
}

func (p *pair) deliver() {
	var held []sentFrame
	for ; len(p.sent) > 0; p.sent = p.sent[1:] {
		switch s := p.sent[0]; {
		case p.stalled[s.from.Switch] || s.from.Port == 2 && p.stalled[1-s.from.Switch]:
			held = append(held, s)
		case s.from.Port == 0:
			p.Frame(s.from, s.frame)
		case s.from.Port != 2:
			p.toHosts[s.from] = s.frame
		case p.cut:
		case bytes.HasPrefix(s.frame, dataplane.EchoRequest[:]):
			p.Frame(s.from, s.frame)
		default:
			p.Frame(End{1 - s.from.Switch, 2}, s.frame)
		}
	}
	p.sent = held
}

func (p *pair) want(t *testing.T, d time.Duration, want ...Kind) {
	t.Helper()
	if got := p.run(d); !slices.Equal(got, want) {
		t.Fatalf("events %v; want %v", got, want)
	}
}

func withLink(t *testing.T, test func(*testing.T, *pair)) {
	testenv.Bubble(t, func(t *testing.T) {
		p := newPair()
		p.want(t, time.Second, Found, Alive)
		test(t, p)
	})
}

func TestCutIsNoticedAfterThreeMisses(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		p.cut = true
		p.want(t, 3*interval)
		p.want(t, interval, Lost)
		p.cut = false
		p.want(t, time.Second, Found, Alive)
	})
}

func TestLostCarrierNeedsNoProbe(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		p.PortStatus(theLink.B, false)
		if got, want := p.Events(), []Event{{Kind: Lost, Link: theLink, Reason: NoCarrier}}; !slices.Equal(got, want) {
			t.Errorf("events %v; want %v", got, want)
		}
	})
}

func TestStalledSwitchIsNoCut(t *testing.T) {
	for _, stalled := range [][2]bool{{true, false}, {false, true}} {
		withLink(t, func(t *testing.T, p *pair) {
			p.stalled = stalled
			p.want(t, 900*time.Millisecond)
			p.stalled = [2]bool{}
			p.want(t, time.Minute)

			p.stalled = stalled
			p.want(t, 2*time.Second, Lost)
		})
	}
}

func TestLinkThatNobodyCanTestStaysUp(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		p.Detach(0)
		p.Detach(1)
		p.want(t, time.Minute)
	})
}

func TestLossyLinkGetsLonger(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		for _, outage := range []time.Duration{2 * interval, 10 * interval} {
			p.cut = true
			p.want(t, outage)
			p.cut = false
			p.want(t, time.Second)
		}
	})
}

func TestHostsCannotMakeALink(t *testing.T) {
	a, b := End{0, 1}, End{1, 1}
	withLink(t, func(t *testing.T, p *pair) {
		// Returning the probe that it was sent, or one changed in any bit.
		frame := p.toHosts[a]
		p.Frame(a, frame)
		signed := frame[len(frame)-2-payloadSize-signatureSize : len(frame)-2]
		for bit := range 8 * len(signed) {
			signed[bit/8] ^= 1 << (bit % 8)
			if p.Frame(a, frame) {
				t.Fatalf("a probe with bit %d changed was taken", bit)
			}
			signed[bit/8] ^= 1 << (bit % 8)
		}
		if p.Frame(a, newSigner().frame(probe{hello, b, p.now()}, "s1")) {
			t.Error("another key's probe was taken")
		}

		// Two hosts passing on each other's probes: too late, or on a declared port.
		fromA, fromB := p.toHosts[a], p.toHosts[b]
		p.want(t, maxProbeAge+time.Second)
		p.Frame(a, fromB)
		p.Frame(b, fromA)
		p.Pin(a, true)
		p.Frame(a, p.toHosts[b])
		p.Frame(b, p.toHosts[a])
		p.want(t, time.Second)
	})
}

func TestEdgePortsLeaveOutSwitches(t *testing.T) {
	withLink(t, func(t *testing.T, p *pair) {
		if got, want := p.EdgePorts(0), []uint32{1, 3, 4, 5, 6, 7, 8, 9, 10}; !slices.Equal(got, want) {
			t.Errorf("guessed %v; want %v", got, want)
		}
		for _, port := range []uint32{2, 700} {
			p.PortStatus(End{0, port}, true)
		}
		if got := p.EdgePorts(0); !slices.Equal(got, []uint32{700}) {
			t.Errorf("got %v; want the reported port alone", got)
		}
	})
}

func TestProbeIsValidLLDP(t *testing.T) {
	frame := newSigner().frame(probe{from: End{3, 12}}, "core-1")
	packet := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
	lldp, ok := packet.Layer(layers.LayerTypeLinkLayerDiscovery).(*layers.LinkLayerDiscovery)
	if !ok || packet.ErrorLayer() != nil || string(lldp.ChassisID.ID) != "core-1" || string(lldp.PortID.ID) != "12" {
		t.Errorf("decoded as %v", packet)
	}
}

func FuzzProbe(f *testing.F) {
	s, want := newSigner(), probe{echo, End{1, 2}, time.Second}
	f.Add(s.frame(want, "s1"))
	f.Add(newSigner().frame(probe{}, ""))
	f.Fuzz(func(t *testing.T, frame []byte) {
		if got, ok := s.read(frame); ok && got != want {
			t.Errorf("read %+v, which was never signed", got)
		}
	})
}
