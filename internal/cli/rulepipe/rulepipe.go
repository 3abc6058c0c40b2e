// Package rulepipe lets another program drive one switch through a pair of
// pipes, with a line of JSON for each request, reply and packet-in. The PTF tests
// use it, and so test the entries that the controller itself would write.
package rulepipe

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/yesno-sdn/yesno/internal/dataplane"
)

type frame struct {
	Port uint32 `json:"port"`
	Data []byte `json:"data"`
}

// request does, in this order, whatever is set in it.
type request struct {
	Sync         *dataplane.Rules    `json:"sync"`
	Send         []frame             `json:"send"`
	FlowCounters []dataplane.FlowKey `json:"flow_counters"`
	PortCounters []uint32            `json:"port_counters"`
}

// message is a packet-in, a copy of a flooded frame, or else the reply to a request.
type message struct {
	Frame        *frame                   `json:"frame,omitempty"`
	Copy         *frame                   `json:"copy,omitempty"`
	FlowCounters []dataplane.Counter      `json:"flow_counters,omitempty"`
	PortCounters []dataplane.PortCounters `json:"port_counters,omitempty"`
}

type output struct {
	mu      sync.Mutex
	encoder *json.Encoder
}

func (o *output) write(m message) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.encoder.Encode(m)
}

func (o *output) Frame(port uint32, data []byte) {
	_ = o.write(message{Frame: &frame{port, data}}) // the next reply will fail too
}

func (o *output) Copy(port uint32, data []byte) {
	_ = o.write(message{Copy: &frame{port, data}}) // the next reply will fail too
}

func (o *output) PortStatus(uint32, bool) {}

// Serve answers requests until in ends or one fails. It takes the lowest term,
// so it cannot take a switch from a controller.
func Serve(ctx context.Context, driver dataplane.Driver, in io.Reader, out io.Writer) error {
	o := &output{encoder: json.NewEncoder(out)}
	session, err := driver.Connect(ctx, 0, o)
	if err != nil {
		return err
	}
	defer session.Close()
	decoder := json.NewDecoder(in)
	decoder.DisallowUnknownFields()
	for n := 1; ; n++ {
		var r request
		var reply message
		err := decoder.Decode(&r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			reply, err = answer(ctx, session, r)
		}
		if err == nil {
			err = o.write(reply)
		}
		if err != nil {
			return fmt.Errorf("request %d: %w", n, err)
		}
	}
}

func answer(ctx context.Context, session dataplane.Session, r request) (reply message, err error) {
	if r.Sync != nil {
		if _, err := session.Sync(ctx, *r.Sync); err != nil {
			return reply, err
		}
	}
	for _, f := range r.Send {
		session.Send(f.Port, f.Data)
	}
	if reply.FlowCounters, err = session.FlowCounters(ctx, r.FlowCounters); err != nil {
		return reply, err
	}
	reply.PortCounters, err = session.PortCounters(ctx, r.PortCounters)
	return reply, err
}
