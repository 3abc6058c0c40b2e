//go:build linux

package agent

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
	"github.com/yesno-sdn/yesno/internal/dataplane/linux/datapath"
)

// answer does what a request asks, and fills its reply.
func (s *server) answer(c *client, request *control.Request, report *control.Report) (err error) {
	switch request.Op {
	case control.Sync, control.Apply:
		return s.write(c, request, report)
	case control.FlowCounters:
		report.FlowCounters, err = s.dp.FlowCounters(request.Keys)
		return err
	case control.PortCounters:
		for _, port := range request.Ports {
			counters, err := s.dp.PortCounters(port)
			if err != nil {
				return err
			}
			report.PortCounters = append(report.PortCounters, counters.PortCounters)
		}
		return nil
	case control.FloodsDropped:
		ports, err := s.ports.list()
		for _, port := range ports {
			report.FloodsDropped += port.FloodsDropped
		}
		return err
	case control.Attach, control.Detach, control.ListPorts:
		return s.changePorts(c, request, report)
	}
	return fmt.Errorf("this release of the switch does not know the request %.40q: upgrade it", request.Op)
}

func (s *server) write(c *client, request *control.Request, report *control.Report) (err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.controller.Load() != c {
		return errNotController
	}
	if rule := request.Rules.Tunnels; rule != nil || request.Op == control.Sync {
		s.setTunnels(*cmp.Or(rule, &dataplane.TunnelRule{}), report)
	}
	// A link must be ready before it is used. But that attaches this process's program, which
	// must first have all its rules.
	isUpgrade := s.ports.hasOldProgram()
	if !isUpgrade {
		if request.Op == control.Sync {
			s.ports.repair()
		}
		s.ports.prepareLinks(request.Rules.Ports)
	}
	var result datapath.Result
	if request.Op == control.Sync {
		result, err = s.dp.Sync(request.Rules)
	} else {
		result, err = s.dp.Apply(request.Rules)
	}
	if err != nil {
		return err
	}
	if isUpgrade {
		if err := s.ports.replaceProgram(); err != nil {
			return err
		}
		s.ports.prepareLinks(request.Rules.Ports)
		s.log.Info("the new program has taken over")
	}
	report.Written, report.FlowsRemoved, report.Refused = result.Written, result.FlowsRemoved, map[dataplane.FlowKey]string{}
	for key, cause := range result.Refused {
		report.Refused[key] = cause.Error()
	}
	return nil
}

// setTunnels only reports what goes wrong, since the switch's other ports may work.
func (s *server) setTunnels(rule dataplane.TunnelRule, report *control.Report) {
	mtu, err := s.ports.setTunnels(rule)
	if report.TunnelMTU = mtu; err == nil {
		err = s.out.tunnels.set(rule)
	}
	if s.noteCarrier(); err != nil {
		report.TunnelProblem = "its tunnels do not work: " + err.Error()
	}
}

func (s *server) changePorts(c *client, request *control.Request, report *control.Report) (err error) {
	switch {
	case c.origin != local:
		err = errors.New("ports are managed through the switch's Unix socket only")
	case request.Op == control.Attach:
		err = s.ports.attach(request.Interfaces, false)
	case request.Op == control.Detach:
		err = s.ports.detach(request.Interfaces)
	}
	if s.noteCarrier(); err != nil {
		return err
	}
	report.Node = s.node
	if report.Ports, err = s.ports.list(); err == nil {
		report.Strangers, err = s.dp.Strangers()
	}
	return err
}
