package config

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/textfile"
)

const (
	maxFileSize = 32 << 20
	maxNesting  = 100
)

// source remembers where a configuration came from.
type source struct {
	name   string
	files  []string
	places map[any]place // by the pointer to a field or a list element
}

type place struct {
	line, column int
	path         string
}

// Load reads a configuration file. The error lists all of its faults.
func Load(path string) (*Config, error) {
	data, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

// Parse reads a configuration from UTF-8 text. Paths in it are relative to
// name's folder.
func Parse(name string, data []byte) (*Config, error) {
	root, err := parseYAML(data)
	if syntax, ok := errors.AsType[yaml.Error](err); ok && syntax.GetToken() != nil {
		at := syntax.GetToken().Position
		return nil, fmt.Errorf("%s:%d:%d: not valid YAML: %s", name, at.Line, at.Column, syntax.GetMessage())
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	cfg := &Config{source: source{name: name, places: map[any]place{}}}
	d := &decoder{checker: checker{cfg: cfg, report: &diag.Report{}, faulty: map[string]bool{}}, dir: filepath.Dir(name)}
	d.findAnchors(root)
	d.decode(root, reflect.ValueOf(cfg).Elem(), place{line: 1, column: 1}, nil)
	for _, validator := range d.validators {
		validator.validate(&d.checker)
	}
	if err := d.report.Err(); err != nil {
		return nil, err
	}
	return cfg, nil
}

func parseYAML(data []byte) (ast.Node, error) {
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n")), []byte("\r"), []byte("\n"))
	tokens := lexer.Tokenize(string(data))
	if nesting(tokens) > maxNesting {
		return nil, fmt.Errorf("nested deeper than the limit of %d levels", maxNesting)
	}
	file, err := parser.Parse(tokens, 0)
	if err != nil {
		return nil, err
	}
	documents := slices.DeleteFunc(file.Docs, func(doc *ast.DocumentNode) bool {
		return doc.Body == nil || doc.Body.Type() == ast.DirectiveType
	})
	switch len(documents) {
	case 0:
		return nil, errors.New("the file is empty; `ucdn init` writes a starting config")
	case 1:
		return documents[0].Body, nil
	}
	return nil, fmt.Errorf("line %d starts a second YAML document; a config is one", documents[1].Body.GetToken().Position.Line)
}

// nesting measures brackets before the parser, which is quadratic in them, sees any.
func nesting(tokens token.Tokens) int {
	depth, deepest := 0, 0
	for _, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			depth++
			deepest = max(deepest, depth)
		case token.SequenceEndType, token.MappingEndType:
			depth--
		}
	}
	return deepest
}

// Files returns every file that the configuration names as an input.
func (c *Config) Files() []string { return slices.Clone(c.source.files) }

// Place returns "file:line:column: path" for a pointer to one of the
// configuration's fields or list elements, such as &c.Services[0].Hosts[1].
// An absent key stands at its parent.
func (c *Config) Place(field any) string { return c.source.describe(c.source.places[field]) }

func (s *source) describe(at place) string {
	switch {
	case at.line == 0:
		return s.name
	case at.path == "":
		return fmt.Sprintf("%s:%d:%d", s.name, at.line, at.column)
	}
	return fmt.Sprintf("%s:%d:%d: %s", s.name, at.line, at.column, at.path)
}
