package switchtest

import (
	"slices"
	"testing"

	"github.com/yesno-sdn/yesno/internal/dataplane/embedded"
	"github.com/yesno-sdn/yesno/topology"
)

const embeddedName = "s"

// Embedded is one embedded switch, and the [Wiring] of its ports.
type Embedded struct {
	*embedded.Switch
	fabric *embedded.Fabric
}

// StartEmbedded starts a switch with no pipeline, and stops it when the test ends.
func StartEmbedded(t testing.TB) *Embedded {
	t.Helper()
	fabric, err := embedded.NewFabric(&topology.Topology{Switches: []topology.Switch{{Name: embeddedName}}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { fabric.Close() })
	return &Embedded{fabric.Switch(embeddedName), fabric}
}

// Harness returns the switch with its driver.
func (e *Embedded) Harness() Harness {
	return Harness{Driver: e.fabric.Driver(embeddedName), Wiring: e, SetCarrier: func(port uint32, up bool) {
		_ = e.fabric.SetCarrier(topology.Port{Switch: embeddedName, Number: port}, up) // it has all of Ports
	}}
}

func (e *Embedded) Inject(port uint32, frame []byte) error {
	e.fabric.Send(topology.Port{Switch: embeddedName, Number: port}, frame)
	return nil
}

func (e *Embedded) OnFrame(f func(port uint32, frame []byte)) {
	e.fabric.OnReceive(func(port topology.Port, frame []byte) {
		if slices.Contains(Ports, port.Number) {
			f(port.Number, frame)
		}
	})
}
