//go:build linux

package agent

import (
	"context"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// This is the part of [portTable] that follows the kernel's news of interfaces.

func hasCarrier(link netlink.Link) bool { return link.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 }

// follow keeps the ports up to date until ctx ends, and calls changed after each change.
func (t *portTable) follow(ctx context.Context, changed func()) error {
	// The news stops if it has come faster than it was read.
	for ctx.Err() == nil {
		if err := t.followOnce(ctx, changed); err != nil {
			return fmt.Errorf("following the interfaces: %w", err)
		}
	}
	return nil
}

func (t *portTable) followOnce(ctx context.Context, changed func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	news, updates := make(chan netlink.LinkUpdate), make(chan netlink.LinkUpdate, 1024)
	if err := netlink.LinkSubscribe(news, ctx.Done()); err != nil {
		return err
	}
	// Setting up an interface can take seconds, and a detour must not wait for that.
	go func() {
		defer close(updates)
		for update := range news {
			if update.Family != unix.AF_UNSPEC {
				continue // a bridge tells of its ports in messages of the same types
			}
			if !hasCarrier(update.Link) {
				_ = t.dp.NoteCarrierLost(int(update.Index)) // the loop below writes it again, and logs a failure
			}
			select {
			case updates <- update:
			case <-ctx.Done():
			}
		}
	}()
	if err := t.catchUp(); err != nil {
		return err
	}
	changed()
	for update := range updates {
		isGone := update.Header.Type == unix.RTM_DELLINK
		if isGone && int(update.Index) == t.tap.link.Attrs().Index {
			return errRemoved
		}
		if t.update(update.Link, isGone) {
			changed()
		}
	}
	return nil
}

// catchUp reads the state of each port's interface.
func (t *portTable) catchUp() error {
	t.mu.Lock()
	var known []netlink.Link
	var names []string
	for _, p := range t.ports {
		if names = append(names, p.Name); p.attachment != nil {
			known = append(known, p.link)
		}
	}
	t.mu.Unlock()
	for _, old := range known {
		if link, err := netlink.LinkByIndex(old.Attrs().Index); err == nil {
			t.update(link, false)
		} else if isMissing(err) {
			t.update(old, true)
		} else {
			return err
		}
	}
	for _, name := range names {
		if link, err := findLink(name); err != nil {
			return err
		} else if link != nil {
			t.update(link, false)
		}
	}
	return nil
}

// update takes the state of an interface, and reports whether that changed a port.
func (t *portTable) update(link netlink.Link, isGone bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	var absent *port
	for _, p := range t.ports {
		if p.attachment != nil && p.link.Attrs().Index == link.Attrs().Index {
			return t.updateAttachedLocked(p, link, isGone)
		} else if p.attachment == nil && p.Name == link.Attrs().Name && p.unfitIndex != link.Attrs().Index && !isGone {
			absent = p
		}
	}
	if absent == nil {
		return false
	}
	err := t.check(link, absent.Force)
	if err == nil {
		err = t.plugLocked(absent, link)
	}
	if err != nil {
		t.log.Warn("cannot attach a port", "port", absent.Port, "error", err)
	}
	return err == nil
}

func (t *portTable) updateAttachedLocked(p *port, link netlink.Link, isGone bool) bool {
	p.link, p.Name, p.isReadyAsLink = link, link.Attrs().Name, false
	changed := isGone || p.hasCarrier != hasCarrier(link)
	if p.hasCarrier = hasCarrier(link); isGone {
		p.attachment = nil
	}
	if err := t.publishLocked(); err != nil {
		t.log.Error("cannot give the data plane a port's state", "port", p.Port, "error", err)
	}
	if isGone {
		t.log.Warn("waiting for an interface", "port", p.Port, "interface", p.Name)
	}
	return changed
}
