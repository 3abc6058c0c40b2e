package demo

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/yesno-sdn/yesno/controller"
	"github.com/yesno-sdn/yesno/planner"
)

// Packets with unchecked headers go to the discard port of a group that RFC 5771
// keeps for documentation, so that their rule replaces none of a user's.
const (
	trialGroup  = "233.252.0.1"
	trialPort   = 9
	protocolUDP = 17
)

// SendHeaders implements [api.Demo]. The controller never installs a header that
// leaks, so the rule is written straight to the ingress switch, and removed once
// the packets have been sent.
func (f *Fabric) SendHeaders(ctx context.Context, source string, headers []planner.Header, count int) (received map[string]int, err error) {
	host, err := f.bed.Controller.Host(source)
	if err != nil {
		return nil, err
	}
	var session *sharedSession
	if driver := f.drivers[host.Switch]; driver != nil {
		session = driver.latest.Load()
	}
	if session == nil {
		return nil, fmt.Errorf("host %s is on no connected switch", host.Name)
	}
	key := controller.FlowKey{InPort: host.Port, IP: netip.MustParseAddr(trialGroup), Protocol: protocolUDP, DstPort: trialPort}
	flow := controller.Flow{FlowSpec: controller.FlowSpec{
		Source: host.Name, Match: &controller.Match{Destination: trialGroup, Protocol: "udp", Port: trialPort},
	}}
	err = session.withRule(ctx, controller.FlowRule{Key: key, Headers: headers}, func() (err error) {
		received, err = f.Send(ctx, flow, count)
		return err
	})
	return received, err
}

// sharedDriver lets the demo write to a switch through the controller's session, and
// pause the controller's own use of it.
type sharedDriver struct {
	controller.Driver
	pause  *pause
	latest atomic.Pointer[sharedSession] // the last session that has been synced
}

func (d *sharedDriver) Connect(ctx context.Context, term uint64, events controller.Events) (controller.Session, error) {
	session, err := d.Driver.Connect(ctx, term, events)
	if err != nil {
		return nil, err
	}
	return &sharedSession{Session: session, driver: d}, nil
}

// SupportsEthernet implements [controller.EthernetDriver], which the wrapping would hide.
func (d *sharedDriver) SupportsEthernet() bool {
	inner, ok := d.Driver.(controller.EthernetDriver)
	return ok && inner.SupportsEthernet()
}

// SupportsDetours implements [controller.DetourDriver] likewise.
func (d *sharedDriver) SupportsDetours() bool {
	inner, ok := d.Driver.(controller.DetourDriver)
	return ok && inner.SupportsDetours()
}

// sharedSession makes the controller and the demo take turns, since a session
// allows one writer at a time.
type sharedSession struct {
	controller.Session
	driver  *sharedDriver
	writing sync.Mutex
}

func (s *sharedSession) Sync(ctx context.Context, all controller.Rules) (int, error) {
	ctx = s.driver.pause.wait(ctx)
	s.writing.Lock()
	defer s.writing.Unlock()
	s.driver.latest.Store(s)
	return s.Session.Sync(ctx, all)
}

func (s *sharedSession) Apply(ctx context.Context, change controller.Rules) error {
	ctx = s.driver.pause.wait(ctx)
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.Session.Apply(ctx, change)
}

func (s *sharedSession) Send(port uint32, frame []byte) {
	if !s.driver.pause.isOn() {
		s.Session.Send(port, frame)
	}
}

// FloodsDropped implements [controller.FloodCounter], which the wrapping would hide.
func (s *sharedSession) FloodsDropped(ctx context.Context) (uint64, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if inner, ok := s.Session.(controller.FloodCounter); ok {
		return inner.FloodsDropped(ctx)
	}
	return 0, nil
}

// withRule calls use while the switch holds an extra rule. The controller's audit
// waits meanwhile, so it never sees the rule.
func (s *sharedSession) withRule(ctx context.Context, rule controller.FlowRule, use func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	// A client that leaves must not cut a write short: the switch's state would be unknown.
	ctx = context.WithoutCancel(ctx)
	if err := s.Session.Apply(ctx, controller.Rules{Flows: []controller.FlowRule{rule}}); err != nil {
		return err
	}
	return errors.Join(use(), s.Session.Apply(ctx, controller.Rules{RemovedFlows: []controller.FlowKey{rule.Key}}))
}
