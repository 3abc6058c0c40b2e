package pipeline

import (
	"github.com/yesno-sdn/yesno/internal/dataplane"
	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
)

// DetourCall returns a call of StartDetour. Whether a detour is active is in OutPorts.
func (p *Pipeline) DetourCall(d dataplane.Detour) Call {
	b := d.Header.Bytes()
	return Call{p.StartDetour, string(append(AppendPort(b[:], d.Via), byte(d.Hops)))}
}

// Detour returns the arguments of StartDetour.
func (c Call) Detour() dataplane.Detour {
	return dataplane.Detour{Header: header(c.Args[:32]), Via: p4v1.Uint(c.Args[32:34]), Hops: int(c.Args[34])}
}

// DetourEndKey returns a key in DetourEnds.
func (p *Pipeline) DetourEndKey(end dataplane.DetourEnd) Key {
	b := end.Header.Bytes()
	return Key{p.DetourEnds, string(append(AppendPort(nil, end.From), b[:]...))}
}

// WrapActions returns the actions of a flow with one header, and of one with several.
func (p *Pipeline) WrapActions(noDetour bool) (one, several *Action) {
	if noDetour {
		return p.WrapNoDetour, p.WrapCopiesNoDetour
	}
	return p.Wrap, p.WrapCopies
}
