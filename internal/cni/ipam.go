//go:build linux

package cni

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/containernetworking/cni/pkg/invoke"
	"github.com/containernetworking/cni/pkg/types"
)

// gcVersion is the version of CNI that brought GC and STATUS.
const gcVersion = "1.1.0"

// ipamCommand has the form of [invoke.DelegateDel] and its siblings.
type ipamCommand func(ctx context.Context, plugin string, conf []byte, exec invoke.Exec) error

// delegate runs a command of the IPAM plugin, if there is one.
func (c *config) delegate(ctx context.Context, run ipamCommand) error {
	if c.IPAM.IsEmpty() {
		return nil
	}
	conf, err := c.ipamConfig(ctx)
	if err == nil {
		err = run(ctx, c.IPAM.Type, conf, nil)
	}
	if err != nil {
		return fmt.Errorf("IPAM plugin %s: %w", c.IPAM.Type, err)
	}
	return nil
}

// delegateIfSupported is delegate for GC and STATUS, which it skips when the IPAM
// plugin is too old to have them.
func (c *config) delegateIfSupported(ctx context.Context, run ipamCommand) error {
	if c.IPAM.IsEmpty() || c.ipamVersion(ctx) != gcVersion {
		return nil
	}
	return c.delegate(ctx, run)
}

// ipamVersion returns the version of CNI to speak to the IPAM plugin. A runtime
// picks the configuration's version without asking that plugin, and those that
// distributions ship may stop short of 1.1.0.
func (c *config) ipamVersion(ctx context.Context) string {
	if c.CNIVersion != gcVersion {
		return c.CNIVersion
	}
	if c.ipamVersions == nil {
		// A plugin that cannot be asked is still run, and its error then says why.
		c.ipamVersions = []string{c.CNIVersion}
		if path, err := findPlugin(c.IPAM.Type); err == nil {
			if info, err := invoke.GetVersionInfo(ctx, path, nil); err == nil {
				c.ipamVersions = info.SupportedVersions()
			}
		}
	}
	for _, version := range []string{gcVersion, "1.0.0", "0.4.0"} { // older ones lack CHECK
		if slices.Contains(c.ipamVersions, version) {
			return version
		}
	}
	return c.CNIVersion
}

// ipamConfig returns the whole configuration, in the IPAM plugin's version.
func (c *config) ipamConfig(ctx context.Context) ([]byte, error) {
	version := c.ipamVersion(ctx)
	if version == c.CNIVersion {
		return c.raw, nil
	}
	var keys map[string]json.RawMessage
	err := json.Unmarshal(c.raw, &keys)
	if err != nil {
		return nil, err
	}
	if keys["cniVersion"], err = json.Marshal(version); err != nil {
		return nil, err
	}
	if c.PrevResult != nil {
		previous, err := c.PrevResult.GetAsVersion(version)
		if err != nil {
			return nil, err
		}
		if keys["prevResult"], err = json.Marshal(previous); err != nil {
			return nil, err
		}
	}
	return json.Marshal(keys)
}

// releaseAddresses sends the IPAM plugin the DEL that an attachment never got.
// Forwarding GC is not enough: host-local ignores or refuses it before 1.10.
func (c *config) releaseAddresses(ctx context.Context, a types.GCAttachment) error {
	return c.delegate(ctx, func(ctx context.Context, plugin string, conf []byte, exec invoke.Exec) error {
		path, err := findPlugin(plugin)
		if err != nil {
			return err
		}
		args := &invoke.Args{Command: "DEL", ContainerID: a.ContainerID, IfName: a.IfName, Path: os.Getenv("CNI_PATH")}
		return invoke.ExecPluginWithoutResult(ctx, path, conf, args, exec)
	})
}

func findPlugin(name string) (path string, err error) {
	return invoke.FindInPath(name, filepath.SplitList(os.Getenv("CNI_PATH")))
}
