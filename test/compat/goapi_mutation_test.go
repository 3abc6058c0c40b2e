package compat_test

import (
	"go/types"
	"testing"
)

// sampleTypes stand in package controller at first, and are then moved.
const sampleTypes = `
type Key struct {
	Port  uint16
	state int
}
func (Key) String() string
func (*Key) Clear()

type Driver interface{ Write(Key) error }

type Spec struct{ Name string }
type Flow struct {
	Spec
	Keys []Key
}

type Set[T comparable] map[T]bool
func (Set[T]) Has(T) bool
`

const sampleRest = `
const Limit = 64
const Share = 0.25
var ErrFull error
func New(d Driver) *Flow
`

const sampleAliases = `
import "` + module + `/internal/core"
type (
	Key = core.Key
	Driver = core.Driver
	Spec = core.Spec
	Flow = core.Flow
	Set[T comparable] = core.Set[T]
)
`

// onePackage is an importer that knows a single package.
type onePackage struct{ *types.Package }

func (p onePackage) Import(string) (*types.Package, error) { return p.Package, nil }

// sampleOutline outlines a package controller, which may import internal/core.
func sampleOutline(t *testing.T, controller, core string) string {
	internal := typeCheck(t, module+"/internal/core", "package core\n"+core, nil)
	return outline(t, []*types.Package{typeCheck(t, module+"/controller", "package controller\n"+controller, onePackage{internal})})
}

func TestGoTypeMutations(t *testing.T) {
	old := sampleOutline(t, sampleTypes+sampleRest, "")
	for _, m := range []mutation{
		{name: "no change"},
		{"new field", "state int", "state int; VLAN int", ""},
		{"new method", "func (*Key) Clear()", "func (*Key) Clear(); func (Key) Valid() bool", ""},
		{"unexported field", "state int", "mode string", ""},

		{"field removed", "Port  uint16", "", "Key.Port: removed"},
		{"field type", "uint16", "uint32", "Key.Port: changed from uint16 to uint32"},
		{"no longer comparable", "state int", "state []int", "Key: old is comparable, new is not"},
		{"method removed", "func (*Key) Clear()", "", "Key).Clear: removed"},
		{"method signature", "Clear()", "Clear(bool)", "Key).Clear: changed"},
		{"method needs a pointer", "(Key) String", "(*Key) String", "Key.String: removed"},
		{"method added to an interface", "Write(Key) error", "Write(Key) error; Close()", "Driver.Close: added"},
		{"interface sealed", "Write(Key) error", "Write(Key) error; seal()", "Driver.seal: added unexported method"},
		{"interface method changed", "Write(Key)", "Write(*Key)", "Driver.Write: changed"},
		{"no longer embedded", "\tSpec\n", "\tSpec Spec\n", "Flow.Name: removed"},
		{"embedded field flattened", "\tSpec\n", "\tName string\n", "Flow.Spec: removed"},
		{"generic method", "Has(T) bool", "Has(T) int", "Has: changed"},
	} {
		t.Run(m.name+" in place", func(t *testing.T) {
			m.judge(t, goAPIBreaks(t, old, sampleOutline(t, m.apply(t, sampleTypes)+sampleRest, "")))
		})
		t.Run(m.name+" behind an alias", func(t *testing.T) {
			m.judge(t, goAPIBreaks(t, old, sampleOutline(t, sampleAliases+sampleRest, m.apply(t, sampleTypes))))
		})
	}
}

func TestGoDeclarationMutations(t *testing.T) {
	old := sampleOutline(t, sampleTypes+sampleRest, "")
	for _, m := range []mutation{
		{"new function", "var ErrFull error", "var ErrFull error; func Open()", ""},
		{"parameter renamed", "d Driver", "driver Driver", ""},

		{"function removed", "func New", "func open", "controller.New: removed"},
		{"function signature", "d Driver", "d Driver, more ...int", "controller.New: changed"},
		{"constant", "64", "32", "controller.Limit: value changed from 64 to 32"},
		{"fraction", "0.25", "0.5", "controller.Share: value changed"},
		{"variable", "ErrFull error", "ErrFull string", "controller.ErrFull: changed from error to string"},
		{"moved with no alias", "Spec = core.Spec", "", "controller.Spec: removed"},
		{"a new type in place of an alias", "Key = core.Key", "Key core.Key", "controller.Key"},
		{"an alias of another type", "Spec = core.Spec", "Spec = core.Key", "controller.Spec"},
	} {
		t.Run(m.name, func(t *testing.T) {
			m.judge(t, goAPIBreaks(t, old, sampleOutline(t, m.apply(t, sampleAliases+sampleRest), sampleTypes)))
		})
	}
}
