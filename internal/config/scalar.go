package config

import (
	"encoding"
	"fmt"
	"math"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml/ast"

	"github.com/ucdn/ucdn/internal/diag"
)

func (d *decoder) decodeScalar(node ast.Node, into reflect.Value, at place, choices []string) {
	if block, ok := node.(*ast.LiteralNode); ok {
		node = block.Value
	}
	if _, ok := node.(ast.ScalarNode); !ok {
		d.failAt(at, "expected a single value, not a list or a mapping")
		return
	}
	text := node.GetToken().Value
	if str, ok := node.(*ast.StringNode); ok {
		text = str.Value
	}
	text = strings.TrimSpace(text)
	if len(choices) > 0 {
		i := slices.IndexFunc(choices, func(choice string) bool { return strings.EqualFold(choice, text) })
		if i < 0 {
			d.failAt(at, "%q is not one of %s%s", text, strings.Join(choices, ", "), diag.Suggest(text, choices))
			return
		}
		text = choices[i]
	}
	if err := d.setScalar(into, text); err != nil {
		d.failAt(at, "%v", err)
	}
}

func (d *decoder) setScalar(into reflect.Value, text string) (err error) {
	switch target := into.Addr().Interface().(type) {
	case *Path:
		if *target = Path(d.resolve(text)); text != "" {
			d.cfg.source.files = append(d.cfg.source.files, string(*target))
		}
	case *Dir:
		*target = Dir(d.resolve(text))
	case *Address:
		err = target.UnmarshalText([]byte(text))
		if path, ok := target.UnixPath(); ok {
			*target = Address("unix:" + d.resolve(path))
		}
	case *netip.Prefix:
		*target, err = parseNetwork(text)
	case *time.Duration:
		if *target, err = time.ParseDuration(strings.ToLower(text)); err != nil || *target < 0 {
			return fmt.Errorf("%q is not a duration such as 30s, 5m or 1h", text)
		}
	case encoding.TextUnmarshaler:
		return target.UnmarshalText([]byte(text))
	default:
		return setPlain(into, text)
	}
	return err
}

func (d *decoder) resolve(path string) string {
	if path == "" || path == "-" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(d.dir, path)
}

func setPlain(into reflect.Value, text string) error {
	switch into.Kind() {
	case reflect.String:
		into.SetString(text)
		return nil
	case reflect.Bool:
		word := strings.ToLower(text)
		into.SetBool(slices.Contains([]string{"true", "yes", "on"}, word))
		if !into.Bool() && !slices.Contains([]string{"false", "no", "off"}, word) {
			return fmt.Errorf("%q is neither true nor false", text)
		}
		return nil
	}
	return setNumber(into, text)
}

// setNumber takes no negative number, since no key has a use for one.
func setNumber(into reflect.Value, text string) error {
	const largestExact = 1 << 53
	number, err := strconv.ParseFloat(strings.ReplaceAll(text, "_", ""), 64)
	switch {
	case err != nil || math.IsNaN(number) || math.IsInf(number, 0) || number < 0:
		return fmt.Errorf("%q is not a number of 0 or more", text)
	case into.CanFloat():
		into.SetFloat(number)
	case number != math.Trunc(number):
		return fmt.Errorf("%q is not a whole number", text)
	case number <= largestExact && into.CanInt() && !into.OverflowInt(int64(number)):
		into.SetInt(int64(number))
	case number <= largestExact && into.CanUint() && !into.OverflowUint(uint64(number)):
		into.SetUint(uint64(number))
	default:
		return fmt.Errorf("%s is too large", text)
	}
	return nil
}
