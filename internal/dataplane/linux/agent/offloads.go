//go:build linux

package agent

import (
	"fmt"
	"strings"

	"github.com/safchain/ethtool"
)

// isUnfit reports whether a port cannot work with one of its interface's features.
//
// No interface can segment or checksum a wrapped packet, and a veth only passes the work on to
// a peer that cannot either. With those offloads off on links, Linux does the work at the ingress
// switch, which alone knows where the host's packet begins. And what LRO has merged cannot be forwarded.
func isUnfit(feature string, isLink bool) bool {
	if feature == "rx-lro" {
		return true
	}
	inHardware := strings.HasSuffix(feature, "-segmentation") && feature != "tx-generic-segmentation" || feature == "tx-gso-list"
	return isLink && (inHardware || strings.HasPrefix(feature, "tx-checksum-"))
}

// features is an interface's offloads.
type features struct {
	*ethtool.Ethtool
	device  string
	numbers map[string]uint
}

func (a *attachment) withFeatures(use func(features) error) error {
	tool, err := ethtool.NewEthtool()
	if err == nil {
		defer tool.Close()
		f := features{Ethtool: tool, device: a.link.Attrs().Name}
		if f.numbers, err = tool.FeatureNames(f.device); err == nil {
			err = use(f)
		}
	}
	if err != nil {
		return fmt.Errorf("setting the offloads of %s: %w", a.link.Attrs().Name, err)
	}
	return nil
}

// turnOffOffloads turns off those that are unfit. record is called before any is changed.
func (a *attachment) turnOffOffloads(isLink bool, record func() error) error {
	return a.withFeatures(func(f features) error {
		states, err := f.FeaturesWithState(f.device)
		change := map[string]bool{}
		for name, state := range states {
			if state.Available && state.Requested && isUnfit(name, isLink) {
				change[name] = false
				a.offloads |= 1 << f.numbers[name]
			}
		}
		if err != nil || len(change) == 0 {
			return err
		}
		if err := record(); err != nil {
			return err
		}
		return f.Change(f.device, change)
	})
}

func (a *attachment) restoreOffloads() error {
	if a.offloads == 0 {
		return nil
	}
	return a.withFeatures(func(f features) error {
		change := map[string]bool{}
		for name, number := range f.numbers {
			if a.offloads>>number&1 == 1 {
				change[name] = true
			}
		}
		return f.Change(f.device, change)
	})
}
