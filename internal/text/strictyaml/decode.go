package strictyaml

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
)

// Unmarshal decodes a YAML or JSON document as [Value.Decode] does. The name
// is for errors.
func Unmarshal(name string, data []byte, into any) error {
	root, err := Parse(name, data)
	if err != nil {
		return err
	}
	return root.Decode(into)
}

// Decode stores the value in what into points to, finding struct fields by
// their json tags in any letter case. What the document leaves out or sets to
// null keeps its value.
//
// It honours encoding.TextUnmarshaler and json.Unmarshaler, and reads a
// time.Duration from text such as "250ms". A string gets a scalar as it was
// written, so 007 and no stay text. A lone scalar counts as a list of one.
func (v *Value) Decode(into any) error {
	target := reflect.ValueOf(into)
	if target.Kind() != reflect.Pointer || target.IsNil() {
		return fmt.Errorf("cannot decode into %T", into)
	}
	return v.decode(target.Elem())
}

func (v *Value) decode(into reflect.Value) error {
	if v.Kind == Null {
		return nil
	}
	if into.Type() == reflect.TypeFor[*Value]() {
		into.Set(reflect.ValueOf(v))
		return nil
	}
	if done, err := v.decodeCustom(into); done {
		return err
	}
	switch into.Kind() {
	case reflect.Pointer:
		if into.IsNil() {
			into.Set(reflect.New(into.Type().Elem()))
		}
		return v.decode(into.Elem())
	case reflect.Struct:
		return v.decodeStruct(into)
	case reflect.Map:
		return v.decodeMap(into)
	case reflect.Slice:
		return v.decodeSlice(into)
	case reflect.Interface:
		if into.NumMethod() == 0 {
			into.Set(reflect.ValueOf(v.plain()))
			return nil
		}
	}
	return v.decodeScalar(into)
}

// decodeCustom handles types that have their own way to be read.
func (v *Value) decodeCustom(into reflect.Value) (done bool, err error) {
	target := into.Addr().Interface()
	text, isText := target.(encoding.TextUnmarshaler)
	custom, isJSON := target.(json.Unmarshaler)
	duration, isDuration := target.(*time.Duration)
	switch {
	case isText && v.Kind == Scalar && (v.quoted || !isJSON):
		err = text.UnmarshalText([]byte(strings.TrimSpace(v.Text)))
	case isJSON:
		var data []byte
		if data, err = json.Marshal(v.plain()); err == nil {
			err = custom.UnmarshalJSON(data)
		}
	case isText && (into.Kind() != reflect.Struct || len(fieldsOf(into.Type())) == 0):
		return true, v.Expected("text")
	case isDuration:
		if *duration, err = time.ParseDuration(strings.ReplaceAll(v.Text, " ", "")); err != nil {
			return true, v.Expected("a duration such as 500ms or 2s")
		}
	default:
		return false, nil
	}
	if err != nil {
		err = v.Errorf("%w", err)
	}
	return true, err
}

func (v *Value) decodeStruct(into reflect.Value) error {
	if v.Kind != Mapping {
		return v.Expected("a mapping")
	}
	fields := fieldsOf(into.Type())
	setBy := make([]*Value, len(fields))
	for _, item := range v.Items {
		i := fields.find(item.Key)
		if i < 0 {
			return item.Errorf("unknown key %s%s", Quote(item.Key), fields.hint(item.Key))
		}
		if setBy[i] != nil {
			return item.repeats(setBy[i])
		}
		setBy[i] = item
		if err := item.decode(fields[i].in(into)); err != nil {
			return err
		}
	}
	return nil
}

func (v *Value) decodeMap(into reflect.Value) error {
	if v.Kind != Mapping {
		return v.Expected("a mapping")
	}
	if into.IsNil() {
		into.Set(reflect.MakeMapWithSize(into.Type(), len(v.Items)))
	}
	for _, item := range v.Items {
		key, element := reflect.New(into.Type().Key()).Elem(), reflect.New(into.Type().Elem()).Elem()
		keyText := *item
		keyText.Kind, keyText.Text, keyText.quoted = Scalar, item.Key, true
		if err := errors.Join(keyText.decode(key), item.decode(element)); err != nil {
			return err
		}
		into.SetMapIndex(key, element)
	}
	return nil
}

func (v *Value) decodeSlice(into reflect.Value) error {
	items := v.Items
	switch v.Kind {
	case Mapping:
		return v.Expected("a list")
	case Scalar:
		items = []*Value{v}
	}
	into.Set(reflect.MakeSlice(into.Type(), len(items), len(items)))
	for i, item := range items {
		if item.Kind == Null {
			return item.Errorf("this list item is empty")
		}
		if err := item.decode(into.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (v *Value) decodeScalar(into reflect.Value) error {
	word := strings.ToLower(strings.TrimSpace(v.Text)) // empty unless v is a scalar
	switch {
	case into.Kind() == reflect.String:
		if v.Kind != Scalar {
			return v.Expected("text")
		}
		into.SetString(v.Text)
	case into.Kind() == reflect.Bool:
		truth := word == "true" || word == "yes" || word == "on"
		if !truth && word != "false" && word != "no" && word != "off" {
			return v.Expected("true or false")
		}
		into.SetBool(truth)
	case into.CanInt():
		bits := into.Type().Bits()
		n, err := strconv.ParseInt(Digits(word), 0, bits)
		if errors.Is(err, strconv.ErrRange) {
			return v.Expected(fmt.Sprintf("a whole number from %d to %d", int64(-1)<<(bits-1), int64(math.MaxInt64)>>(64-bits)))
		} else if err != nil {
			return v.Expected("a whole number")
		}
		into.SetInt(n)
	case into.CanUint():
		bits := into.Type().Bits()
		n, err := strconv.ParseUint(Digits(word), 0, bits)
		if err != nil {
			return v.Expected(fmt.Sprintf("a whole number from 0 to %d", uint64(math.MaxUint64)>>(64-bits)))
		}
		into.SetUint(n)
	case into.CanFloat():
		x, err := strconv.ParseFloat(word, into.Type().Bits())
		if err != nil || math.IsNaN(x) || math.IsInf(x, 0) {
			return v.Expected("a number")
		}
		into.SetFloat(x)
	default:
		return v.Errorf("cannot decode into %s", into.Type())
	}
	return nil
}

// Digits prepares a whole number for strconv with base 0, so that 010 is ten and
// not octal, and 3.0, which is how many exporters write it, is three. A prefix
// such as 0x keeps its meaning.
func Digits(word string) string {
	word = strings.TrimSuffix(strings.TrimLeft(word, "+"), ".0")
	sign := ""
	if rest, negative := strings.CutPrefix(word, "-"); negative {
		sign, word = "-", rest
	}
	for len(word) > 1 && word[0] == '0' && (word[1] == '_' || '0' <= word[1] && word[1] <= '9') {
		word = strings.TrimPrefix(word[1:], "_")
	}
	return sign + word
}
