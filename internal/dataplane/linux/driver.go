// Package linux drives a Linux switch, which is a machine that runs `yesno-controller switch`.
//
// The switch itself is in the folders below: datapath has its eBPF program, agent is its
// process, and control is the protocol between that and this driver.
package linux

import (
	"context"
	"crypto/tls"
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
)

// abilities makes a driver a [dataplane.EthernetDriver], [dataplane.DetourDriver] and [dataplane.TunnelDriver].
type abilities struct{}

func (abilities) SupportsEthernet() bool { return true }

func (abilities) SupportsDetours() bool { return true }

func (abilities) SupportsTunnels() bool { return true }

// Driver connects to one Linux switch. [Lobby] has the drivers of those that connect to the controller.
type Driver struct {
	abilities
	// Address is unix:PATH or HOST:PORT.
	Address string
	// TLS is for HOST:PORT, and has a certificate that the switch trusts.
	TLS *tls.Config
}

func (d *Driver) Connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	s, err := d.connect(ctx, term, events)
	if err != nil {
		return nil, fmt.Errorf("the Linux switch at %s: %w", d.Address, err)
	}
	return s, nil
}

func (d *Driver) connect(ctx context.Context, term uint64, events dataplane.Events) (dataplane.Session, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, callTimeout, errNoAnswer)
	defer cancel()
	conn, err := control.Dial(ctx, d.Address, d.TLS)
	if err != nil {
		return nil, err
	}
	return takeControl(ctx, conn, term, events)
}

func takeControl(ctx context.Context, conn *control.Client, term uint64, events dataplane.Events) (dataplane.Session, error) {
	reply, err := control.Call(ctx, conn, control.Request{Op: control.TakeControl, Term: term})
	if err != nil {
		conn.Close()
		return nil, err
	}
	dataplane.ReportsOf(events).ListsPorts()
	for port, up := range reply.Carrier {
		events.PortStatus(port, up)
	}
	return startSession(conn, events), nil
}
