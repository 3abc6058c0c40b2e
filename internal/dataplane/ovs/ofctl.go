package ovs

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"time"

	openvswitch "github.com/digitalocean/go-openvswitch/ovs"

	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// edit removes the entries with some cookies, and then adds others.
type edit struct {
	remove []uint64
	add    []entry
}

func (e edit) size() int { return len(e.remove) + len(e.add) }

const (
	// An edit of largeEdit entries gets an ovs-ofctl process of its own. It would gain
	// little by sharing one, and would delay the other edits.
	largeEdit = 256
	// sharedTimeout bounds a shared process, since no single caller's context may
	// cancel it.
	sharedTimeout = 30 * time.Second
)

// encode returns the edit as flow-mods, in its order.
//
// Starting ovs-ofctl costs more than encoding hundreds of entries. So the small
// edits that arrive while one process runs, for whichever bridges, share the next.
func (enc *encoder) encode(ctx context.Context, e edit) ([]openflow.Message, error) {
	if e.size() == 0 {
		return nil, nil
	}
	if e.size() >= largeEdit {
		return runOfctl(ctx, []edit{e})
	}
	b, offset := enc.join(e)
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-b.done:
	}
	if b.err != nil {
		if len(b.edits) > 1 { // the fault may be another bridge's
			return runOfctl(ctx, []edit{e})
		}
		return nil, b.err
	}
	return b.mods[offset : offset+e.size() : offset+e.size()], nil
}

// batch is the edits that share a process.
type batch struct {
	edits []edit
	size  int

	done chan struct{} // closed once the fields below are set
	mods []openflow.Message
	err  error
}

// encoder runs one ovs-ofctl at a time, and collects the edits for the next.
type encoder struct {
	mu      sync.Mutex
	running bool
	next    *batch
}

// sharedEncoder serves all sessions, so that edits for different bridges can share a
// process.
var sharedEncoder encoder

// join returns the batch that will encode e, and where e's flow-mods will start.
func (enc *encoder) join(e edit) (b *batch, offset int) {
	enc.mu.Lock()
	defer enc.mu.Unlock()
	if enc.next == nil {
		enc.next = &batch{done: make(chan struct{})}
	}
	b, offset = enc.next, enc.next.size
	b.edits, b.size = append(b.edits, e), offset+e.size()
	if !enc.running {
		enc.running = true
		go enc.run()
	}
	return b, offset
}

func (enc *encoder) run() {
	for b := enc.take(); b != nil; b = enc.take() {
		ctx, cancel := context.WithTimeout(context.Background(), sharedTimeout)
		b.mods, b.err = runOfctl(ctx, b.edits)
		cancel()
		close(b.done)
	}
}

func (enc *encoder) take() (b *batch) {
	enc.mu.Lock()
	defer enc.mu.Unlock()
	b, enc.next, enc.running = enc.next, nil, enc.next != nil
	return b
}

// runOfctl encodes edits as flow-mods, by having ovs-ofctl send its bundle to a
// socket of ours.
//
// ovs-ofctl must not write to the switch itself. Its connection would have
// OpenFlow's role "equal", which a switch never refuses, so a controller that is no
// longer the leader could go on writing.
func runOfctl(ctx context.Context, edits []edit) ([]openflow.Message, error) {
	dir, err := os.MkdirTemp("", "yesno-ofctl-")
	if err != nil {
		return nil, fmt.Errorf("making a socket for ovs-ofctl: %w", err)
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "s")
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, fmt.Errorf("making a socket for ovs-ofctl: %w", err)
	}

	var mods []openflow.Message
	var receiveErr error
	var receiver sync.WaitGroup
	receiver.Go(func() {
		var client net.Conn
		if client, receiveErr = listener.Accept(); receiveErr == nil {
			defer client.Close()
			mods, receiveErr = openflow.ReceiveBundle(client)
		}
	})
	want, err := sendBundle(ctx, "unix:"+path, edits)
	listener.Close()
	receiver.Wait()

	switch {
	case err != nil:
		return nil, err
	case receiveErr != nil:
		return nil, fmt.Errorf("reading from ovs-ofctl: %w", receiveErr)
	case len(mods) != want:
		return nil, fmt.Errorf("ovs-ofctl made %d flow-mods of %d entries", len(mods), want)
	}
	return mods, nil
}

// sendBundle sends the edits as one bundle, and returns their total size.
func sendBundle(ctx context.Context, target string, edits []edit) (size int, err error) {
	var failure error // go-openvswitch's own error would hide the cause from errors.Is
	pipe := func(stdin io.Reader, program string, args ...string) ([]byte, error) {
		// Without --no-names, ovs-ofctl first asks for port and table names.
		cmd := exec.CommandContext(ctx, program, append([]string{"--no-names"}, args...)...)
		cmd.Stdin = stdin
		if out, err := cmd.CombinedOutput(); ctx.Err() != nil {
			failure = ctx.Err()
		} else if err != nil {
			failure = fmt.Errorf("running %s: %w: %.500s", program, err, bytes.TrimSpace(out))
		}
		return nil, nil
	}
	client := openvswitch.New(openvswitch.Pipe(pipe), openvswitch.Protocols([]string{openvswitch.ProtocolOpenFlow14}))
	err = client.OpenFlow.AddFlowBundle(target, func(tx *openvswitch.FlowTransaction) error {
		for _, e := range edits {
			size += e.size()
			for _, cookie := range e.remove {
				tx.Delete(&openvswitch.MatchFlow{Table: openvswitch.AnyTable, Cookie: cookie})
			}
			for i := range e.add {
				tx.Add(e.add[i].asFlow())
			}
		}
		return tx.Commit()
	})
	if err != nil {
		return 0, err
	}
	return size, failure
}

func (e *entry) asFlow() *openvswitch.Flow {
	flow := &openvswitch.Flow{
		Table:    int(e.table),
		Priority: int(e.priority),
		Cookie:   e.cookie(),
		Actions:  []openvswitch.Action{literal(e.actions)},
	}
	if e.match != "" {
		flow.Matches = []openvswitch.Match{literal(e.match)}
	}
	return flow
}

// literal is a match or actions as text: go-openvswitch has no types for NSH,
// encap or clone.
type literal string

func (l literal) MarshalText() ([]byte, error) { return []byte(l), nil }
func (l literal) GoString() string             { return string(l) }
