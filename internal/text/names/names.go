// Package names holds the one comparison of the names that users give to
// switches, hosts and flows, and the rules for what a name may be.
package names

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/yesno-sdn/yesno/internal/text/strictyaml"
)

// MaxLength is the most bytes in the name of a switch or host.
const MaxLength = 255

// Fold returns the form in which names are compared: neither letter case nor the
// way an accent is encoded matters.
//
// Keys in the store have this form, so changing it changes the stored format.
func Fold(name string) string { return strings.ToLower(norm.NFC.String(name)) }

// Equal reports whether two names are the same name.
func Equal(a, b string) bool { return a == b || Fold(a) == Fold(b) }

// Check returns why a switch or host cannot have a name, or nil.
func Check(name string) error { return cmp.Or(CheckText(name), CheckInURL(name)) }

// CheckText is the part of [Check] that holds wherever a name is used.
func CheckText(name string) error {
	quoted := func() string { return strictyaml.Quote(name) }
	switch {
	case name == "":
		return errors.New("the name is missing, and one is needed")
	case len(name) > MaxLength:
		return fmt.Errorf("the name %s is longer than the limit of %d bytes", quoted(), MaxLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("the name %s holds a character that cannot be printed", quoted())
	case name != strings.TrimSpace(name):
		return fmt.Errorf("the name %s starts or ends with a space", quoted())
	}
	return nil
}

// CheckInURL is the part of [Check] that only the REST API needs.
func CheckInURL(name string) error {
	if name == "." || name == ".." {
		return fmt.Errorf("the name %s cannot be part of a URL", strictyaml.Quote(name))
	}
	return nil
}

// Few joins the first few items for a message, and counts the rest.
func Few(items []string, most int, separator string) string {
	if len(items) <= most {
		return strings.Join(items, separator)
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:most], separator), len(items)-most)
}
