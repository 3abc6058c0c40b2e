// Package embedded runs a network of switches inside the process, with no root
// and no sockets. Each speaks P4Runtime, accepts what BMv2 accepts, and forwards
// frames as p4/yesno.p4 does, by the entries that it was given. Switches, links
// and control channels can be made to fail.
package embedded

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/pipeline"
	"github.com/yesno-sdn/yesno/topology"
)

// maxTransmissions bounds the work that one frame can cause. The TTL is not enough,
// because a header of all ones multiplies at every switch. In real switches, full
// queues set the bound.
const maxTransmissions = 1 << 16

// Fabric is a set of switches and the links between them. Its methods are safe
// for concurrent use, and it works inside a testing/synctest bubble.
type Fabric struct {
	mu       sync.RWMutex
	switches map[string]*Switch
	ports    map[topology.Port]*portState // those that have had a link or a host
	receive  func(topology.Port, []byte)
}

// portState is what is plugged into a port.
type portState struct {
	at     topology.Port
	owner  *Switch
	peer   *portState // nil without a link
	down   bool
	mtu    int // 0 for no limit
	frames atomic.Uint64
}

// NewFabric starts a topology's switches, empty, and joins them by its links.
func NewFabric(t *topology.Topology) (*Fabric, error) {
	f := &Fabric{switches: map[string]*Switch{}, ports: map[topology.Port]*portState{}}
	if err := f.build(t); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (f *Fabric) build(t *topology.Topology) error {
	for _, s := range t.Switches {
		if err := f.AddSwitch(s.Name); err != nil {
			return err
		}
	}
	for _, l := range t.Links {
		if err := f.Connect(l.A, l.B); err != nil {
			return err
		}
	}
	for _, h := range t.Hosts {
		if err := f.SetLink(h.Port, true); err != nil {
			return fmt.Errorf("host %s: %w", h.Name, err)
		}
	}
	return nil
}

// AddSwitch starts one more switch, with no links.
func (f *Fabric) AddSwitch(name string) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.switches[name] != nil {
		return fmt.Errorf("there is already a switch %q", name)
	}
	f.switches[name] = newSwitch(f, name)
	return nil
}

// Switch returns a switch, or nil when none has the name.
func (f *Fabric) Switch(name string) *Switch {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return f.switches[name]
}

func noSwitch(name string) error { return fmt.Errorf("there is no embedded switch %q", name) }

// Driver returns a P4Runtime driver that reaches a switch through memory. It is a
// [dataplane.EthernetDriver] and a [dataplane.DetourDriver].
func (f *Fabric) Driver(name string) dataplane.Driver {
	return p4rt.New(p4rt.Config{Address: "embedded", Dialer: func(ctx context.Context, _ string) (net.Conn, error) {
		if s := f.Switch(name); s != nil {
			return s.Dial(ctx)
		}
		return nil, noSwitch(name)
	}})
}

// Listen also serves a switch's P4Runtime on a loopback address such as
// "127.0.0.1:0", until the fabric closes. It returns the address in use.
func (f *Fabric) Listen(name, address string) (string, error) {
	s := f.Switch(name)
	if s == nil {
		return "", noSwitch(name)
	}
	if a, err := netip.ParseAddrPort(address); err != nil || !a.Addr().IsLoopback() {
		return "", fmt.Errorf("an embedded switch listens on a loopback address and port, not on %q", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", err
	}
	s.Serve(listener)
	return listener.Addr().String(), nil
}

// Close stops every switch, and waits for its goroutines.
func (f *Fabric) Close() error {
	f.mu.Lock()
	switches := f.switches
	f.switches = map[string]*Switch{}
	f.mu.Unlock()
	for _, s := range switches {
		s.close()
	}
	return nil
}

// portLocked returns a port's state, and makes it if need be. f.mu is held for
// writing.
func (f *Fabric) portLocked(port topology.Port) (*portState, error) {
	switch {
	case f.switches[port.Switch] == nil:
		return nil, noSwitch(port.Switch)
	case port.Number < 1 || port.Number > pipeline.MaxPort:
		return nil, fmt.Errorf("port %s: an embedded switch has ports 1 to %d", port, pipeline.MaxPort)
	case f.ports[port] == nil:
		f.ports[port] = &portState{at: port, owner: f.switches[port.Switch]}
	}
	return f.ports[port], nil
}

// Connect joins two ports by a link, which is up.
func (f *Fabric) Connect(a, b topology.Port) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	var ends [2]*portState
	for i, port := range [...]topology.Port{a, b} {
		p, err := f.portLocked(port)
		if err != nil {
			return err
		}
		if p.peer != nil || p == ends[0] {
			return fmt.Errorf("port %s already has a link", port)
		}
		ends[i] = p
	}
	ends[0].peer, ends[1].peer = ends[1], ends[0]
	ends[0].setLink(true, true)
	return nil
}

// Disconnect takes away a port's link. Both ends are then down, until Connect
// or SetLink plugs something into them.
func (f *Fabric) Disconnect(port topology.Port) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	p := f.ports[port]
	if p == nil || p.peer == nil {
		return fmt.Errorf("port %s has no link", port)
	}
	peer := p.peer
	p.peer, peer.peer = nil, nil
	p.down, peer.down = true, true
	return nil
}

// SetLink cuts or restores, in both directions, whatever is plugged into a
// port. As on BMv2, neither the switches nor the controller are told.
func (f *Fabric) SetLink(port topology.Port, up bool) error {
	return f.change(port, func(p *portState) { p.setLink(up, true) })
}

// SetCarrier is like SetLink, but the switches see it. Like Open vSwitch, and unlike BMv2,
// they then take a detour by themselves. The controller is still not told.
func (f *Fabric) SetCarrier(port topology.Port, up bool) error {
	return f.change(port, func(p *portState) { p.setLink(up, up) })
}

// SetMTU makes a port drop the frames that it would send with more than so many bytes
// after their Ethernet header. With 0, as at first, it drops none.
func (f *Fabric) SetMTU(port topology.Port, mtu int) error {
	return f.change(port, func(p *portState) { p.mtu = mtu })
}

func (f *Fabric) change(port topology.Port, do func(*portState)) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	p, err := f.portLocked(port)
	if err == nil {
		do(p)
	}
	return err
}

func (p *portState) setLink(up, carrier bool) {
	for _, end := range [...]*portState{p, p.peer} {
		if end != nil {
			end.down = !up
			end.owner.mu.Lock()
			end.owner.noCarrier[end.at.Number] = !carrier
			end.owner.mu.Unlock()
		}
	}
}

// Frames returns how many wrapped frames have crossed a link from this port.
func (f *Fabric) Frames(port topology.Port) uint64 {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if p := f.ports[port]; p != nil {
		return p.frames.Load()
	}
	return 0
}

// OnReceive sets the function that gets each frame that leaves by a port with
// no link, the controller's probes included. It owns the slice, may call Send,
// and is called from several goroutines at once.
func (f *Fabric) OnReceive(receive func(port topology.Port, frame []byte)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.receive = receive
}

// Send puts a frame into a port, as a host would. When it returns, every copy
// has been received, dropped, or queued for the controller.
func (f *Fabric) Send(port topology.Port, frame []byte) {
	f.mu.RLock()
	s, p := f.switches[port.Switch], f.ports[port]
	usable := s != nil && (p == nil || !p.down) && port.Number >= 1 && port.Number <= pipeline.MaxPort
	f.mu.RUnlock()
	if usable {
		f.propagate(s.forward(nil, port.Number, frame))
	}
}

// outFrame is a frame leaving a switch. Several may share the bytes.
type outFrame struct {
	port  topology.Port
	frame []byte
}

// propagate carries frames over links and through switches, breadth first, until
// each has been dropped or has left the fabric.
func (f *Fabric) propagate(queue []outFrame) {
	var arrived []outFrame
	f.mu.RLock()
	receive := f.receive
	for i := 0; i < len(queue) && i < maxTransmissions; i++ {
		d := queue[i]
		switch p := f.ports[d.port]; {
		case p != nil && (p.down || p.mtu != 0 && len(d.frame) > dataplane.EthernetLength+p.mtu):
		case p == nil || p.peer == nil:
			arrived = append(arrived, d)
		default:
			if dataplane.IsWrapped(d.frame) {
				p.frames.Add(1)
			}
			queue = p.peer.owner.forward(queue, p.peer.at.Number, d.frame)
		}
	}
	f.mu.RUnlock()
	if receive != nil {
		for _, d := range arrived {
			receive(d.port, bytes.Clone(d.frame))
		}
	}
}
