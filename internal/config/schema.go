package config

import (
	"encoding/json"
	"reflect"
	"time"
)

// schema is the part of JSON Schema (draft 7, which editors know best) that a config needs.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        string             `json:"type,omitempty"`
	AnyOf       []*schema          `json:"anyOf,omitempty"`
	Enum        []json.RawMessage  `json:"enum,omitempty"`
	Default     json.RawMessage    `json:"default,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     *int               `json:"minimum,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Others      json.RawMessage    `json:"additionalProperties,omitempty"`
}

// Schema returns the JSON Schema of a configuration in its usual spelling.
func Schema() ([]byte, error) {
	root := schemaOf(reflect.TypeFor[Config](), nil)
	root.Dialect, root.Description = "http://json-schema.org/draft-07/schema#", "The configuration of ucdn."
	text, err := json.MarshalIndent(root, "", "  ")
	return append(text, '\n'), err
}

func schemaOf(t reflect.Type, choices []string) *schema {
	switch {
	case t.Kind() == reflect.Pointer:
		return schemaOf(t.Elem(), choices)
	case isScalar(t):
		s := scalarSchema(t)
		for _, choice := range choices {
			s.Enum = append(s.Enum, s.literal(choice))
		}
		return s
	case t.Kind() == reflect.Map:
		values, _ := json.Marshal(schemaOf(t.Elem(), nil))
		return &schema{Type: "object", Others: values}
	case t.Kind() == reflect.Slice:
		item := schemaOf(t.Elem(), choices)
		if item.Type == "object" {
			return &schema{Type: "array", Items: item}
		}
		return &schema{AnyOf: []*schema{{Type: "array", Items: item}, item}}
	}
	s := &schema{Type: "object", Properties: map[string]*schema{}, Others: json.RawMessage("false")}
	for _, k := range keysOf(t) {
		property := schemaOf(k.typ, k.choices)
		if property.Description = k.doc; k.preset != "" && property.Type != "" {
			property.Default = property.literal(k.preset)
		}
		if s.Properties[k.name] = property; k.required {
			s.Required = append(s.Required, k.name)
		}
	}
	return s
}

func scalarSchema(t reflect.Type) *schema {
	switch zero := reflect.Zero(t); {
	case t == reflect.TypeFor[time.Duration]():
		return &schema{Type: "string", Pattern: `^(0|([0-9.]+(ns|us|ms|s|m|h))+)$`}
	case t.Kind() == reflect.Bool:
		return &schema{Type: "boolean"}
	case zero.CanFloat():
		return &schema{Type: "number", Minimum: new(0)}
	case zero.CanInt() || zero.CanUint():
		return &schema{Type: "integer", Minimum: new(0)}
	}
	return &schema{Type: "string"}
}

// literal writes the text of a tag as a JSON value of the schema's type.
func (s *schema) literal(text string) json.RawMessage {
	if s.Type != "string" {
		return json.RawMessage(text)
	}
	quoted, _ := json.Marshal(text)
	return quoted
}
