package ovs

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/ovs/openflow"
)

// tagProbe finds out whether a datapath can wrap a tagged frame. Linux keeps the tag
// beside the frame and cannot, and OpenFlow does not say which datapath a bridge has.
//
// The probe has the bridge wrap a tagged frame and return it, and then return a marker.
// The channel has a value for each frame that came back: true for the tagged one.
type tagProbe chan bool

const (
	// A busy bridge drops packet-ins, so it takes probeMarkers markers with no tagged
	// frame to show that it cannot, and a lost marker is sent again after probeRetry.
	probeMarkers = 3
	probeRetry   = time.Second
)

var (
	// The EtherType is one that is set aside for experiments.
	probeMarker = slices.Concat(make([]byte, 12), []byte("\x88\xb5yesno asks whether this datapath can wrap a tagged frame"))
	probeFrame  = dataplane.WithVLAN(probeMarker, 1)
)

func newTagProbe() tagProbe { return make(tagProbe, 2*probeMarkers) }

// take reports whether a frame that the bridge returned is the probe's.
func (p tagProbe) take(frame []byte) bool {
	wrapped := dataplane.IsWrapped(frame) && bytes.Equal(dataplane.Wrapped(frame).Inner(), probeFrame)
	if !wrapped && !bytes.Equal(frame, probeMarker) {
		return false
	}
	select {
	case p <- wrapped:
	default:
	}
	return true
}

func (p tagProbe) run(ctx context.Context, conn *openflow.Conn) (wrapsTags bool, err error) {
	for markers := 0; markers < probeMarkers; {
		conn.SendWrapped(openflow.PortController, probeFrame)
		conn.Send(openflow.PortController, probeMarker)
		select {
		case wrapped := <-p:
			if wrapped {
				return true, nil
			}
			markers++
		case <-time.After(probeRetry):
		case <-conn.Done():
			return false, conn.Err()
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
	return false, nil
}
