//go:build linux

package e2e

import (
	"bufio"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/emptypb"
)

// This file watches switches without the controller's drivers, so that a fault
// in a driver cannot hide itself.

// tables reads back each switch's entries, sorted.
func (l *lab) tables() map[string][]string {
	l.t.Helper()
	// An ovs-vswitchd with many bridges takes long over each turn, but serves many clients in one.
	dumps := make([][]byte, len(l.Config.Switches))
	var reading errgroup.Group
	reading.SetLimit(64)
	for i, sw := range l.Config.Switches {
		if sw.Driver == ovs {
			reading.Go(func() (err error) {
				dumps[i], err = exec.Command("ovs-ofctl", "-O", "OpenFlow14", "--no-stats", "--no-names", "dump-flows", sw.Address).Output()
				return err
			})
		}
	}
	check(l.t, reading.Wait())

	tables := map[string][]string{}
	for i, sw := range l.Config.Switches {
		var entries []string
		switch sw.Driver {
		case ovs:
			entries = slices.Collect(strings.Lines(string(dumps[i])))
		case linux:
			entries = l.readEBPF(sw.Name)
		default:
			entries = l.readP4Runtime(sw.Address)
		}
		if len(entries) == 0 {
			l.t.Fatalf("switch %s has no entries", sw.Name)
		}
		slices.Sort(entries)
		tables[sw.Name] = entries
	}
	return tables
}

// expectChanged checks that just these switches hold other entries than before.
func (l *lab) expectChanged(before map[string][]string, switches ...string) {
	l.t.Helper()
	changed := l.tables()
	maps.DeleteFunc(changed, func(name string, now []string) bool { return slices.Equal(now, before[name]) })
	got, want := slices.Sorted(maps.Keys(changed)), slices.Sorted(slices.Values(switches))
	if !slices.Equal(got, want) {
		l.t.Errorf("entries changed on switches %v, want %v", got, want)
	}
}

// readP4Runtime returns every table entry and multicast group, still encoded.
func (l *lab) readP4Runtime(address string) (entries []string) {
	l.t.Helper()
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(l.t, err)
	defer conn.Close()
	call, err := conn.NewStream(l.t.Context(), &grpc.StreamDesc{ServerStreams: true}, "/p4.v1.P4Runtime/Read")
	check(l.t, err)

	field := func(number protowire.Number, value []byte) []byte {
		return protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), value)
	}
	var message emptypb.Empty
	message.ProtoReflect().SetUnknown(slices.Concat(
		protowire.AppendVarint(protowire.AppendTag(nil, 1, protowire.VarintType), 1), // device_id
		field(2, field(2, nil)),           // entities.table_entry
		field(2, field(9, field(1, nil))), // entities.packet_replication_engine_entry.multicast_group_entry
	))
	check(l.t, call.SendMsg(&message))
	check(l.t, call.CloseSend())
	for {
		err := call.RecvMsg(&message)
		if errors.Is(err, io.EOF) {
			return entries
		}
		check(l.t, err)
		for rest := message.ProtoReflect().GetUnknown(); len(rest) > 0; {
			_, _, size := protowire.ConsumeField(rest)
			entries, rest = append(entries, string(rest[:size])), rest[size:]
		}
	}
}

// countWrites puts a relay before each switch, and counts the requests that
// would change one. It must come before the controller starts.
func (l *lab) countWrites() *atomic.Int64 {
	l.t.Helper()
	var writes atomic.Int64
	for _, sw := range l.Config.Switches {
		path := strings.TrimPrefix(sw.Address, "unix:")
		behind := filepath.Join(filepath.Dir(path), "real-"+filepath.Base(path))
		check(l.t, os.Rename(path, behind))
		listener, err := net.Listen("unix", path)
		check(l.t, err)
		l.t.Cleanup(func() { listener.Close() })
		watch := map[string]func(io.Reader, *atomic.Int64){ovs: watchOpenFlow, linux: watchLinux, "p4runtime": watchP4Runtime}[sw.Driver]
		go relay(listener, behind, func(requests io.Reader) { watch(requests, &writes) })
	}
	return &writes
}

func relay(listener net.Listener, path string, watch func(io.Reader)) {
	for {
		front, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer front.Close()
			back, err := net.Dial("unix", path)
			if err != nil {
				return
			}
			defer back.Close()
			go func() { _, _ = io.Copy(front, back) }() // ends with either socket
			watch(io.TeeReader(front, back))
		}()
	}
}

func watchOpenFlow(requests io.Reader, writes *atomic.Int64) {
	const flowMod, groupMod, meterMod, bundleAdd = 14, 15, 29, 34
	for header := make([]byte, 8); ; {
		if _, err := io.ReadFull(requests, header); err != nil {
			return
		}
		if slices.Contains([]byte{flowMod, groupMod, meterMod, bundleAdd}, header[1]) {
			writes.Add(1)
		}
		if _, err := io.CopyN(io.Discard, requests, int64(binary.BigEndian.Uint16(header[2:]))-8); err != nil {
			return
		}
	}
}

// watchLinux leaves out "sync". Every controller begins with that request, which lists all
// the rules, and the switch itself finds out whether they change anything.
func watchLinux(requests io.Reader, writes *atomic.Int64) {
	reader := bufio.NewReader(requests)
	if _, err := reader.ReadString('\n'); err != nil { // the greeting
		return
	}
	for decoder := gob.NewDecoder(reader); ; {
		var request struct{ Op string }
		if decoder.Decode(&request) != nil {
			return
		}
		if request.Op == "apply" {
			writes.Add(1)
		}
	}
}

func watchP4Runtime(requests io.Reader, writes *atomic.Int64) {
	if _, err := io.CopyN(io.Discard, requests, int64(len(http2.ClientPreface))); err != nil {
		return
	}
	framer := http2.NewFramer(nil, requests)
	framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			return
		}
		if headers, ok := frame.(*http2.MetaHeadersFrame); ok {
			switch headers.PseudoValue("path") {
			case "/p4.v1.P4Runtime/Write", "/p4.v1.P4Runtime/SetForwardingPipelineConfig":
				writes.Add(1)
			}
		}
	}
}
