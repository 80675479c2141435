package config

import (
	"reflect"
	"strings"
	"sync"
)

// key is one config key, as its struct tags define it.
type key struct {
	name, doc, preset string
	choices           []string
	required          bool
	index             []int
	typ               reflect.Type
}

var keysByType sync.Map

// keysOf lists a struct's keys. Those of an embedded struct count as its own.
func keysOf(structType reflect.Type) []key {
	if keys, ok := keysByType.Load(structType); ok {
		return keys.([]key)
	}
	var keys []key
	for _, field := range reflect.VisibleFields(structType) {
		name := field.Tag.Get("yaml")
		if name == "" {
			continue
		}
		keys = append(keys, key{
			name:     name,
			doc:      field.Tag.Get("doc"),
			preset:   field.Tag.Get("default"),
			choices:  strings.FieldsFunc(field.Tag.Get("enum"), func(r rune) bool { return r == ',' }),
			required: field.Tag.Get("required") == "true",
			index:    field.Index,
			typ:      field.Type,
		})
	}
	keysByType.Store(structType, keys)
	return keys
}
