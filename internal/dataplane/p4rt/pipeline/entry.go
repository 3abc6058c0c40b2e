package pipeline

import (
	"bytes"
	"encoding/binary"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/yesno-sdn/yesno/internal/dataplane/p4rt/p4v1"
)

// Key identifies a table entry. P4Runtime allows many encodings of one value, and a
// switch may answer in another than it was given. A Key is canonical, so equal
// entries have equal Keys.
type Key struct {
	Table *Table
	// Match is the table's fields in order, each big-endian in whole bytes. In a
	// ternary table their masks follow in the same form, and then the priority. In an
	// LPM table one byte follows, which is the length of the prefix.
	Match string
}

// Call is an entry's action, with its arguments in the form of [Key.Match].
type Call struct {
	Action *Action
	Args   string
}

func ternaryKey(t *Table, value, mask []byte, priority int32) Key {
	return Key{t, string(binary.BigEndian.AppendUint32(append(value, mask...), uint32(priority)))}
}

// Priority returns the entry's priority, which is zero in an exact table.
func (k Key) Priority() int32 {
	if !k.Table.Ternary {
		return 0
	}
	return int32(p4v1.Uint(k.Match[2*k.Table.width:]))
}

// PrefixLength returns the length of the prefix of a key in an LPM table.
func (k Key) PrefixLength() int { return int(k.Match[k.Table.width]) }

// CutPrefix changes a [Key.Match] of an LPM table, in place, to have a shorter prefix.
func (t *Table) CutPrefix(match []byte, length int) {
	match[t.width] = byte(length)
	spare := int(t.Fields[len(t.Fields)-1].Bitwidth) - length
	clear(match[t.width-spare/8 : t.width])
	if spare%8 != 0 {
		match[t.width-spare/8-1] &= 0xff << (spare % 8)
	}
}

// Entry returns the entry in canonical form. The zero Call leaves out the
// action, as in a read or a delete.
func (k Key) Entry(call Call) *p4v1.TableEntry {
	t := k.Table
	entry := &p4v1.TableEntry{TableId: t.ID, Priority: k.Priority(), Match: make([]*p4v1.FieldMatch, 0, len(t.Fields))}
	rest := []byte(k.Match)
	for _, f := range t.Fields {
		n := byteWidth(f.Bitwidth)
		value := p4v1.Shortest(rest[:n])
		if f.Kind == p4v1.P4Info_MatchField_EXACT {
			entry.Match = append(entry.Match, &p4v1.FieldMatch{FieldId: f.Id, Exact: &p4v1.Exact{Value: value}})
		} else if f.Kind == p4v1.P4Info_MatchField_LPM {
			// A field that matches anything has to be left out, here and below.
			if length := int32(k.PrefixLength()); length != 0 {
				entry.Match = append(entry.Match, &p4v1.FieldMatch{FieldId: f.Id, Lpm: &p4v1.LPM{Value: value, PrefixLen: length}})
			}
		} else if mask := p4v1.Shortest(rest[t.width:][:n]); mask[0] != 0 {
			entry.Match = append(entry.Match, &p4v1.FieldMatch{FieldId: f.Id, Ternary: &p4v1.Ternary{Value: value, Mask: mask}})
		}
		rest = rest[n:]
	}
	if call.Action != nil {
		action := &p4v1.Action{ActionId: call.Action.ID}
		rest = []byte(call.Args)
		for _, p := range call.Action.Params {
			n := byteWidth(p.Bitwidth)
			action.Params = append(action.Params, &p4v1.Param{ParamId: p.Id, Value: p4v1.Shortest(rest[:n])})
			rest = rest[n:]
		}
		entry.Action = &p4v1.TableAction{Action: action}
	}
	return entry
}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// DecodeKey checks an entry's table, match and priority. Its errors have the
// gRPC codes that BMv2 gives.
func (p *Program) DecodeKey(entry *p4v1.TableEntry) (Key, error) {
	t := p.Table(entry.GetTableId())
	if t == nil {
		return Key{}, invalid("no table has ID %d", entry.GetTableId())
	}
	value, mask := make([]byte, 0, 80), make([]byte, 0, 40)
	given, prefixLength := 0, int32(0)
	for _, f := range t.Fields {
		m := find(entry.Match, func(m *p4v1.FieldMatch) bool { return m.FieldId == f.Id })
		if m != nil {
			given++
		}
		prefixLength = m.GetLpm().GetPrefixLen()
		v, k, problem := fieldBytes(f, m)
		var valueFits, maskFits bool
		value, valueFits = p4v1.AppendFixed(value, v, int(f.Bitwidth))
		mask, maskFits = p4v1.AppendFixed(mask, k, int(f.Bitwidth))
		switch {
		case problem != "":
			return Key{}, invalid("field %s of %s %s", f.Name, t.Name, problem)
		case !valueFits || !maskFits:
			return Key{}, invalid("field %s of %s has more than %d bits", f.Name, t.Name, f.Bitwidth)
		case k != nil && !within(value, mask, byteWidth(f.Bitwidth)):
			return Key{}, invalid("field %s of %s has bits outside its mask", f.Name, t.Name)
		}
	}
	switch {
	case given != len(entry.Match):
		return Key{}, invalid("a field is repeated, or is not in %s", t.Name)
	case t.Ternary && entry.Priority == 0:
		return Key{}, invalid("an entry of %s needs a priority", t.Name)
	case t.Ternary:
		return ternaryKey(t, value, mask, entry.Priority), nil
	case entry.Priority > 0:
		return Key{}, invalid("an entry of %s takes no priority", t.Name)
	case t.LPM:
		value = append(value, byte(prefixLength))
	}
	return Key{t, string(value)}, nil
}

// fieldBytes returns a match's value, and its mask if it has one.
func fieldBytes(f *p4v1.P4Info_MatchField, m *p4v1.FieldMatch) (value, mask []byte, problem string) {
	switch {
	case f.Kind == p4v1.P4Info_MatchField_EXACT && m.GetExact() == nil:
		return nil, nil, "needs an exact match"
	case f.Kind == p4v1.P4Info_MatchField_EXACT:
		return m.Exact.Value, nil, ""
	case m == nil:
		return nil, nil, ""
	case f.Kind == p4v1.P4Info_MatchField_LPM:
		length := m.Lpm.GetPrefixLen()
		if length < 1 || length > f.Bitwidth {
			return nil, nil, "needs a prefix that fits it and is not empty, or none"
		}
		mask = make([]byte, byteWidth(f.Bitwidth))
		for bit := f.Bitwidth - length; bit < f.Bitwidth; bit++ {
			mask[len(mask)-1-int(bit/8)] |= 1 << (bit % 8)
		}
		return m.Lpm.Value, mask, ""
	case len(bytes.TrimLeft(m.Ternary.GetMask(), "\x00")) == 0:
		return nil, nil, "needs a ternary match whose mask is not zero, or none"
	}
	return m.Ternary.Value, m.Ternary.Mask, ""
}

// within reports whether the last n bytes of value lie within those of mask.
func within(value, mask []byte, n int) bool {
	for i := len(value) - n; i < len(value); i++ {
		if value[i]&^mask[i] != 0 {
			return false
		}
	}
	return true
}

// DecodeCall checks the action of an entry of t. Its errors have the gRPC codes
// that BMv2 gives.
func (p *Program) DecodeCall(t *Table, given *p4v1.Action) (Call, error) {
	id := given.GetActionId()
	ref := find(t.actions, func(r *p4v1.P4Info_ActionRef) bool { return r.Id == id })
	action := find(p.Actions, func(a *Action) bool { return a.ID == id })
	switch {
	case ref == nil || action == nil:
		return Call{}, invalid("%s has no action with ID %d", t.Name, id)
	case ref.Scope == p4v1.P4Info_ActionRef_DEFAULT_ONLY:
		return Call{}, status.Errorf(codes.PermissionDenied, "%s can only be the default of %s", action.Name, t.Name)
	case len(given.Params) != len(action.Params):
		return Call{}, invalid("%s takes %d parameters", action.Name, len(action.Params))
	}
	args := make([]byte, 0, 32)
	for _, param := range action.Params {
		arg := find(given.Params, func(arg *p4v1.Param) bool { return arg.ParamId == param.Id })
		var fits bool
		if args, fits = p4v1.AppendFixed(args, arg.GetValue(), int(param.Bitwidth)); arg == nil || !fits {
			return Call{}, invalid("%s needs a parameter %s of %d bits", action.Name, param.Name, param.Bitwidth)
		}
	}
	return Call{action, string(args)}, nil
}
