// Package agent is the process of a Linux switch. It attaches the data plane to interfaces,
// follows their carrier, and serves the controller.
//
// The switch does not depend on the process, and is all in the kernel:
//
//   - A tap device with the switch's name stands for the switch, as a bridge's device does. The
//     program sends it the frames for the controller, and its alias holds the highest term.
//   - A TC filter on each port holds the program and its maps. The filter's name says whose
//     port it is, and what was changed on the interface.
//   - One VXLAN device carries all the tunnels, whose far ends are in the program's maps.
//
// So a new process needs no file to take over, and [Remove] none to clean up.
package agent

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"

	"github.com/yesno-sdn/yesno/internal/dataplane/linux/control"
)

// Defaults.
const (
	DefaultName     = "yesno0"
	DefaultMaxFlows = 1 << 18
)

// ErrRefused means that a controller will not have the switch, however often it asks.
var ErrRefused = errors.New("the controller refuses this switch")

// Config says what switch to run.
type Config struct {
	// Name tells a machine's switches apart, and is that of the tap.
	Name string
	// Interfaces become ports, beside those that the switch has from an earlier process.
	Interfaces []control.Interface
	// Socket is the path of a Unix socket.
	Socket string
	// Listen, if it is set, is a HOST:PORT for controllers. TLS must then verify them.
	Listen string
	TLS    *tls.Config
	// Dial, if it is set, connects to a controller. It is called again whenever that fails or ends,
	// unless its error is [ErrRefused].
	Dial func(context.Context) (io.ReadWriteCloser, error)
	// Node is the name under which Dial joins a fabric.
	Node     string
	MaxFlows int
	Logger   *slog.Logger
}

// DefaultSocket returns the path of a switch's socket, unless it is given another.
func DefaultSocket(name string) string { return "/run/yesno/" + name + ".sock" }

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,14}$`)

// CheckName returns an error for a name that no switch can have.
func CheckName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("a switch's name is 1 to 15 letters, digits, dots, dashes and underscores, not %.40q", name)
	}
	return nil
}
