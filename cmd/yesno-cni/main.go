//go:build linux

// Command yesno-cni is a CNI plugin that attaches containers to a yesno fabric
// through their node's Linux switch or Open vSwitch bridge.
package main

import (
	"runtime"

	"github.com/containernetworking/cni/pkg/skel"
	"github.com/containernetworking/cni/pkg/version"

	"github.com/yesno-sdn/yesno/internal/cni"
)

// The main thread stands for the whole process in /proc, so no goroutine that
// enters a container's namespace may run on it.
func init() { runtime.LockOSThread() }

func main() {
	skel.PluginMainFuncs(cni.Commands(), version.All, "yesno-cni attaches containers to a yesno fabric")
}
