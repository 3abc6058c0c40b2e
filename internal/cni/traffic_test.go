//go:build linux

package cni

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/safchain/ethtool"

	"github.com/yesno-sdn/yesno/internal/testutil/switchtest"
)

func needPing(t *testing.T) {
	if _, err := exec.LookPath("ping"); err != nil {
		t.Skip(err)
	}
}

// ping sends one packet that fills the MTU.
func (c *container) ping(to net.IP) error {
	headers := 48
	if to.To4() != nil {
		headers = 28
	}
	return c.run(fmt.Sprintf("ping -c1 -W20 -Mdo -s%d %s", c.result.Interfaces[containerEnd].Mtu-headers, to))
}

var groups = []*net.UDPAddr{ipv4: {IP: net.ParseIP("239.8.8.8"), Port: 5000}, ipv6: {IP: net.ParseIP("ff3e::8:8"), Port: 5000}}

// join makes the container a member of a group until the socket is closed, or the test ends.
func (c *container) join(t *testing.T, group *net.UDPAddr) (socket *net.UDPConn) {
	succeed(t, "join", within(c.process, func() (err error) { socket, err = net.ListenMulticastUDP("udp", nil, group); return err }))
	t.Cleanup(func() { socket.Close() })
	return socket
}

func testTraffic(t *testing.T, c *cluster) {
	needPing(t)
	var all []*container
	for _, n := range []int{0, 1, 2, 0} {
		all = append(all, c.nodes[n].attached(t, nil))
	}
	for family, group := range groups {
		for _, from := range all {
			for _, to := range all {
				if from != to {
					succeed(t, "ping", from.ping(to.address(family)))
				}
			}
		}
		transfer(t, all[0], all[1], family)
		multicast(t, group, all[0], all[1:])
	}
	remove(t, all...)
}

// transfer fails unless checksums and segment sizes are right.
func transfer(t *testing.T, from, to *container, family int) {
	var listener net.Listener
	var sender net.Conn
	address := net.JoinHostPort(to.address(family).String(), "5001")
	succeed(t, "listen", within(to.process, func() (err error) { listener, err = net.Listen("tcp", address); return err }))
	defer listener.Close()
	succeed(t, "dial", within(from.process, func() (err error) { sender, err = net.DialTimeout("tcp", address, 30*time.Second); return err }))
	data := bytes.Repeat([]byte("data"), 1<<17)
	go func() { _, _ = sender.Write(data); sender.Close() }()
	receiver := must(listener.Accept())
	defer receiver.Close()
	must(0, receiver.SetDeadline(time.Now().Add(30*time.Second)))
	if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, data) {
		t.Fatalf("TCP carried %d of %d bytes: %v", len(got), len(data), err)
	}
}

func multicast(t *testing.T, group *net.UDPAddr, from *container, members []*container) {
	var sender *net.UDPConn
	succeed(t, "dial", within(from.process, func() (err error) { sender, err = net.DialUDP("udp", nil, group); return err }))
	defer sender.Close()
	sockets := make([]*net.UDPConn, len(members))
	for i, member := range members {
		sockets[i] = member.join(t, group)
		defer sockets[i].Close()
	}
	buffer := make([]byte, 16)
	next := func(socket *net.UDPConn, wait time.Duration) string {
		must(0, socket.SetReadDeadline(time.Now().Add(wait)))
		n, _ := socket.Read(buffer)
		return string(buffer[:n])
	}
	for _, socket := range sockets {
		switchtest.Eventually(t, "a join to take effect", "probe", func() string {
			must(sender.Write([]byte("probe")))
			return next(socket, 50*time.Millisecond)
		})
	}
	want := []string{"1", "2", "3", "4", "end"}
	for _, text := range want {
		must(sender.Write([]byte(text)))
	}
	for i, socket := range sockets {
		var got []string
		for len(got) < len(want) {
			if text := next(socket, 10*time.Second); text != "probe" {
				got = append(got, text)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("member %d of %s got %q", i, group, got)
		} else if text := next(socket, 20*time.Millisecond); text != "" && text != "probe" {
			t.Errorf("member %d of %s got %q twice", i, group, text)
		}
	}
}

func testOffloads(t *testing.T, c *cluster) {
	box := c.nodes[0].attached(t, nil)
	var features map[string]bool
	succeed(t, "reading the offloads", within(box.process, func() (err error) {
		tool := must(ethtool.NewEthtool())
		defer tool.Close()
		features, err = tool.Features("eth0")
		return err
	}))
	for _, name := range []string{"tx-checksum-ip-generic", "tx-tcp-segmentation"} {
		if want := c.driver == linuxDriver; features[name] != want {
			t.Errorf("%s is %v, want %v", name, features[name], want)
		}
	}
	remove(t, box)
}
