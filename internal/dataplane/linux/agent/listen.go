//go:build linux

package agent

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"
)

// listen opens the switch's sockets. The caller closes those that it returns, even with an error.
func listen(config Config) (listeners []net.Listener, err error) {
	if len(config.Socket) >= len(syscall.RawSockaddrUnix{}.Path) {
		return nil, fmt.Errorf("the path %s is too long for a socket", config.Socket)
	}
	if err := os.MkdirAll(filepath.Dir(config.Socket), 0o755); err != nil {
		return nil, err
	}
	removeStaleSocket(config.Socket)
	local, err := net.Listen("unix", config.Socket)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%s is in use: give this switch another --socket", config.Socket)
	} else if err != nil {
		return nil, err
	}
	listeners = append(listeners, local)
	if err := os.Chmod(config.Socket, 0o660); err != nil || config.Listen == "" {
		return listeners, err
	}
	remote, err := tls.Listen("tcp", config.Listen, config.TLS)
	if err != nil {
		return listeners, err
	}
	return append(listeners, remote), nil
}
