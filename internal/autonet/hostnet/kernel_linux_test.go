package hostnet_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yesno-sdn/yesno/internal/autonet/hostnet"
	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

// kernel is Linux as the host alice, in a network namespace.
type kernel struct {
	*switchtest.Wires
	t      *testing.T
	device string
	frames chan *hostnet.Frame
}

const wire = 1

// newKernel takes settings as paths under /proc/sys/net, with % for the device.
func newKernel(t *testing.T, settings map[string]string) *kernel {
	k := &kernel{switchtest.NewWires(t), t, switchtest.Interface(wire), make(chan *hostnet.Frame, 1024)}
	k.OnFrame(func(_ uint32, frame []byte) { k.frames <- hostnet.Parse(slices.Clone(frame)) })
	settings["ipv6/conf/%/accept_dad"], settings["ipv4/conf/%/rp_filter"] = "0", "1"
	for path, value := range settings {
		k.set(path, value)
	}
	k.set("ipv6/conf/%/disable_ipv6", "0")
	k.ip("address add " + alice.IPv4 + "/8 dev %")
	k.ip("address add " + alice.IPv6 + "/64 dev %")
	return k
}

func (k *kernel) must(err error) {
	k.t.Helper()
	if err != nil {
		k.t.Fatal(err)
	}
}

func (k *kernel) set(path, value string) {
	k.t.Helper()
	err := k.Do(func() error {
		return os.WriteFile("/proc/sys/net/"+strings.ReplaceAll(path, "%", k.device), []byte(value), 0)
	})
	if errors.Is(err, os.ErrNotExist) {
		k.t.Skipf("the kernel lacks a setting: %v", err)
	}
	k.must(err)
}

func (k *kernel) ip(arguments string) string {
	k.t.Helper()
	var out []byte
	err := k.Do(func() (err error) {
		out, err = exec.Command("ip", strings.Fields(strings.ReplaceAll(arguments, "%", k.device))...).CombinedOutput()
		return err
	})
	if err != nil {
		k.t.Fatalf("ip %s: %v: %s", arguments, err, out)
	}
	return string(out)
}

func (k *kernel) await(what string, is func(*hostnet.Frame) bool) *hostnet.Frame {
	k.t.Helper()
	for timeout := time.After(20 * time.Second); ; {
		select {
		case f := <-k.frames:
			if is(f) {
				return f
			}
		case <-timeout:
			k.t.Fatalf("the kernel sent no %s", what)
		}
	}
}

func (k *kernel) awaitRecord(kind hostnet.RecordType, group netip.Addr) {
	k.t.Helper()
	k.await(fmt.Sprint("record of type ", kind), func(f *hostnet.Frame) bool {
		return slices.ContainsFunc(f.Records, func(r hostnet.Record) bool { return r.Type == kind && r.Group == group })
	})
}

func TestLinuxAnswersQueries(t *testing.T) {
	for _, test := range []struct {
		name, group, version string
		join, answer, leave  hostnet.RecordType
	}{
		{"IGMPv3", "239.1.2.3", "0", hostnet.ToExclude, hostnet.IsExclude, hostnet.ToInclude},
		{"IGMPv2", "239.1.2.3", "2", hostnet.Join, hostnet.Join, hostnet.Leave},
		{"IGMPv1", "239.1.2.3", "1", hostnet.JoinV1, hostnet.JoinV1, 0},
		{"MLDv2", "ff15::123", "0", hostnet.ToExclude, hostnet.IsExclude, hostnet.ToInclude},
		{"MLDv1", "ff15::123", "1", hostnet.Join, hostnet.Join, hostnet.Leave},
	} {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			// With no repeats of a join, any later report is an answer.
			k := newKernel(t, map[string]string{
				"ipv4/conf/%/force_igmp_version": test.version, "ipv6/conf/%/force_mld_version": test.version,
				"ipv4/igmp_qrv": "1", "ipv4/conf/%/igmpv2_unsolicited_report_interval": "10",
				"ipv6/conf/%/mldv1_unsolicited_report_interval": "10",
			})
			group := ip(test.group)
			var socket *net.UDPConn
			k.must(k.Do(func() error {
				device, err := net.InterfaceByName(k.device)
				if err == nil {
					socket, err = net.ListenMulticastUDP("udp", device, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, 0)))
				}
				return err
			}))
			defer socket.Close()
			k.awaitRecord(test.join, group)
			if test.answer == hostnet.JoinV1 {
				return // such a host takes up to 10 s to answer, whatever the query says
			}
			// More answers than the repeats that Linux may send all the same.
			for range 4 {
				for _, about := range []netip.Addr{hostnet.EveryGroup(group), group} {
					k.must(k.Inject(wire, newQuery(about, 100*time.Millisecond, time.Minute)))
					k.awaitRecord(test.answer, group)
				}
			}
			k.must(socket.Close())
			k.awaitRecord(test.leave, group)
		})
	}
}

func TestLinuxTakesAnswers(t *testing.T) {
	k := newKernel(t, map[string]string{})
	answer := func(address string) {
		request := k.await("request for "+address, func(f *hostnet.Frame) bool { return f.Target == ip(address) })
		k.must(k.Inject(wire, request.Answer(request.Target, bob.MAC, true)))
	}
	for _, address := range []string{bob.IPv4, bob.IPv6} {
		k.must(k.Do(func() error {
			socket, err := net.Dial("udp", net.JoinHostPort(address, "9"))
			if err != nil {
				return err
			}
			defer socket.Close()
			_, err = socket.Write([]byte("waiting"))
			return err
		}))
		answer(address)
		k.await("datagram", func(f *hostnet.Frame) bool {
			return f.Destination == bob.MAC && f.DestinationIP == ip(address) && f.Port == 9
		})
	}
	if got := k.ip("neighbour show " + bob.IPv6); !strings.Contains(got, "router REACHABLE") {
		t.Errorf("the neighbour is %q; want a reachable router", got)
	}

	k.set("ipv6/conf/%/accept_dad", "1")
	k.set("ipv6/neigh/%/retrans_time_ms", "20000") // how long it waits for a defence
	k.ip("address add fd00::9/64 dev %")
	answer("fd00::9")
	for end := time.Now().Add(10 * time.Second); !strings.Contains(k.ip("address show dadfailed"), "fd00::9"); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("the kernel has not given up an address that was defended")
		}
	}
}
