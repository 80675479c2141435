package mel

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"strings"
)

// kind is one type at run time, and the set of possible types in the checker.
// Nil is the empty set: the checker lets any expression be nil.
type kind uint8

const (
	kindBool kind = 1 << iota
	kindInt
	kindReal
	kindString

	kindNil    kind = 0
	kindNumber      = kindInt | kindReal
	kindAny         = kindBool | kindNumber | kindString
)

func (k kind) String() string {
	switch k {
	case kindNil:
		return "nil"
	case kindBool:
		return "a Boolean"
	case kindInt:
		return "an integer"
	case kindReal:
		return "a real"
	case kindNumber:
		return "a number"
	case kindString:
		return "a string"
	default:
		return "a value of another type"
	}
}

// Value is the result of an expression: nil, a Boolean, an integer, a real or
// a string. The zero Value is nil.
type Value struct {
	text string
	bits int64 // an integer, a Boolean as 0 or 1, or the bits of a real
	kind kind
}

func intValue(n int64) Value     { return Value{kind: kindInt, bits: n} }
func stringValue(s string) Value { return Value{kind: kindString, text: s} }

func realValue(f float64) Value {
	return Value{kind: kindReal, bits: int64(math.Float64bits(f))}
}

func boolValue(b bool) Value {
	if b {
		return Value{kind: kindBool, bits: 1}
	}
	return Value{kind: kindBool}
}

// IsNil reports whether there is no value.
func (v Value) IsNil() bool { return v.kind == kindNil }

// Int returns the value of an integer, or of a string that spells one.
func (v Value) Int() (n int64, ok bool) {
	if number, err := v.number(); err == nil && number.kind == kindInt {
		return number.bits, true
	}
	return 0, false
}

// String returns a string as it is, and otherwise "true", "false", "nil" or the number.
func (v Value) String() string {
	switch v.kind {
	case kindString:
		return v.text
	case kindBool:
		return strconv.FormatBool(v.isTrue())
	case kindInt:
		return strconv.FormatInt(v.bits, 10)
	case kindReal:
		if size := math.Abs(v.real()); size != 0 && (size < 1e-6 || size >= 1e21) {
			return strconv.FormatFloat(v.real(), 'g', -1, 64)
		}
		return strconv.FormatFloat(v.real(), 'f', -1, 64)
	default:
		return "nil"
	}
}

// joined is the value as a part of a longer string, where nil adds nothing.
func (v Value) joined() string {
	if v.kind == kindString || v.kind == kindNil {
		return v.text
	}
	return v.String()
}

func (v Value) isTrue() bool { return v.kind == kindBool && v.bits != 0 }

// real returns a number of either kind as a float.
func (v Value) real() float64 {
	if v.kind == kindReal {
		return math.Float64frombits(uint64(v.bits))
	}
	return float64(v.bits)
}

var (
	errNotNumber  = errors.New("value is not a number")
	errOverflow   = errors.New("number is out of range")
	errZeroDivide = errors.New("division by zero")
	errTooLong    = errors.New("string is longer than the limit of 128 KiB")
)

// number returns a number as it is, and parses a string.
func (v Value) number() (Value, error) {
	if v.kind&kindNumber != 0 {
		return v, nil
	}
	text := strings.TrimSpace(v.text)
	digits := text
	if text != "" && (text[0] == '-' || text[0] == '+') {
		digits = text[1:]
	}
	// Scanning first keeps out strconv's "NaN", "0x10" and "1_0", and its allocated errors.
	length, isReal := scanNumber(digits)
	if length == 0 || length != len(digits) {
		return Value{}, errNotNumber
	}
	if isReal {
		f, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return Value{}, errOverflow
		}
		return realValue(f), nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return Value{}, errOverflow
	}
	return intValue(n), nil
}

// order compares two strings as text, and anything else as numbers.
func order(a, b Value) (int, error) {
	if a.kind == kindString && b.kind == kindString {
		return strings.Compare(a.text, b.text), nil
	}
	a, b, err := numbers(a, b)
	switch {
	case err != nil:
		return 0, err
	case a.kind == kindInt && b.kind == kindInt:
		return cmp.Compare(a.bits, b.bits), nil
	default:
		return cmp.Compare(a.real(), b.real()), nil
	}
}

func equal(a, b Value) bool {
	if a.kind == b.kind && a.kind != kindReal {
		return a == b
	}
	sign, err := order(a, b)
	return err == nil && sign == 0
}

func numbers(a, b Value) (x, y Value, err error) {
	if x, err = a.number(); err == nil {
		y, err = b.number()
	}
	return x, y, err
}

// arithmetic applies + - * / or %. A nil operand gives nil.
func arithmetic(op opcode, a, b Value) (Value, error) {
	if a.IsNil() || b.IsNil() {
		return Value{}, nil
	}
	a, b, err := numbers(a, b)
	switch {
	case err != nil:
		return Value{}, err
	case (op == opDivide || op == opModulo) && b.real() == 0:
		return Value{}, errZeroDivide
	case a.kind == kindInt && b.kind == kindInt:
		return integerArithmetic(op, a.bits, b.bits)
	default:
		return realArithmetic(op, a.real(), b.real())
	}
}

func integerArithmetic(op opcode, a, b int64) (Value, error) {
	var result int64
	var overflow bool
	switch op {
	case opAdd:
		result = a + b
		overflow = (result > a) != (b > 0)
	case opSubtract:
		result = a - b
		overflow = (result < a) != (b > 0)
	case opMultiply:
		result = a * b
		overflow = a != 0 && (result/a != b || a == -1 && b == math.MinInt64)
	case opDivide:
		result = a / b
		overflow = a == math.MinInt64 && b == -1
	default:
		result = a % b
	}
	if overflow {
		return Value{}, errOverflow
	}
	return intValue(result), nil
}

func realArithmetic(op opcode, a, b float64) (Value, error) {
	var result float64
	switch op {
	case opAdd:
		result = a + b
	case opSubtract:
		result = a - b
	case opMultiply:
		result = a * b
	case opDivide:
		result = a / b
	default:
		return Value{}, errors.New("% needs integers")
	}
	if math.IsInf(result, 0) {
		return Value{}, errOverflow
	}
	return realValue(result), nil
}
