package config

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"
)

var update = flag.Bool("update", false, "rewrite the generated files")

func TestGeneratedFilesAreCurrent(t *testing.T) {
	schema, err := Schema()
	if err != nil {
		t.Fatal(err)
	}
	page := bytes.NewBufferString("# Configuration keys\n\n<!-- Generated from internal/config by `make generate`. -->\n\n" +
		"[Configuration](configuration.md) explains the file and its types.\n")
	writeKeys(t, page, "", reflect.TypeFor[Config]())
	for path, want := range map[string][]byte{"../../examples/ucdn.schema.json": schema, "../../docs/keys.md": page.Bytes()} {
		if *update {
			if err := os.WriteFile(path, want, 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if got, _ := os.ReadFile(path); !bytes.Equal(got, want) {
			t.Errorf("%s is out of date; run make generate", path)
		}
	}
}

// writeKeys writes a table for a struct, then one for each struct in it. The
// keys of an Endpoint are listed only once.
func writeKeys(t *testing.T, page *bytes.Buffer, path string, structType reflect.Type) {
	if path != "" {
		fmt.Fprintf(page, "\n%s `%s`\n", strings.Repeat("#", min(3, 2+strings.Count(path, "."))), path)
	}
	page.WriteString("\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n")
	var nested []func()
	for _, k := range keysOf(structType) {
		if k.doc == "" {
			t.Errorf("%s.%s has no doc tag", path, k.name)
		}
		if path != "dcdns[].fci" && slices.Contains([]string{"url", "bearer-token-file", "cert-file", "key-file", "ca-file", "timeout"}, k.name) &&
			structType.FieldByIndex(k.index[:1]).Type == reflect.TypeFor[Endpoint]() {
			if k.name == "url" {
				page.WriteString("| `url`, … | | | The URL, credentials and timeout, as for [`fci`](#dcdnsfci). |\n")
			}
			continue
		}
		inner, suffix, name := describeType(k.typ, k.choices)
		if inner != nil {
			nested = append(nested, func() { writeKeys(t, page, strings.TrimPrefix(path+"."+k.name+suffix, "."), inner) })
		}
		preset := k.preset
		if k.required {
			preset = "required"
		} else if preset != "" {
			preset = "`" + preset + "`"
		}
		fmt.Fprintf(page, "| `%s` | %s | %s | %s |\n", k.name, name, preset, strings.NewReplacer("|", `\|`, "*", `\*`, "<", `\<`).Replace(k.doc))
	}
	for _, write := range nested {
		write()
	}
}

func describeType(t reflect.Type, choices []string) (inner reflect.Type, suffix, name string) {
	switch {
	case t.Kind() == reflect.Pointer:
		return describeType(t.Elem(), choices)
	case isScalar(t) && len(choices) > 0:
		return nil, "", "`" + strings.Join(choices, "`, `") + "`"
	case t == reflect.TypeFor[Dir]():
		return nil, "", "path"
	case t == reflect.TypeFor[time.Duration](), isScalar(t) && t.PkgPath() != "":
		return nil, "", strings.ToLower(t.Name())
	case isScalar(t):
		return nil, "", scalarSchema(t).Type
	case t.Kind() == reflect.Slice:
		inner, _, name = describeType(t.Elem(), choices)
		return inner, "[]", "list of " + name
	case t.Kind() == reflect.Map:
		inner, _, name = describeType(t.Elem(), nil)
		return inner, ".NAME", "map of " + name
	}
	return t, "", "keys"
}

func TestSchemaAgreesWithTheLoader(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("../../examples/ucdn.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	cases := map[string]bool{
		"listen: {dns: [':53', '[::1]:54'], http: ':80'}":                      true,
		"dcdns: [{name: a, weight: 0.5, fci: {file: a.json, refresh: 1m30s}}]": true,
		"services: [{name: v, hosts: a.example, stick-to: path}]":              true,
		"listen: {dnss: ':53'}": false,
		"services: [{name: v}]": false,
		"services: [{name: v, hosts: [a.example], stick-to: cookie}]":                       false,
		"services: [{name: v, hosts: [a.example], ttl: 30}]":                                false,
		"services: [{name: v, hosts: [a.example], ttl: soon}]":                              false,
		"dcdns: [{name: a, priority: 1.5, fci: {file: a.json}}]":                            false,
		"dcdns: [{name: a, weight: -1, fci: {file: a.json}}]":                               false,
		"dcdns: [{name: a, fci: {file: a.json}, target: {include-redirecting-host: true}}]": false,
	}
	for _, path := range []string{"../../examples/ucdn.yaml", "../../examples/embedded.yaml", "../cli/starter.yaml"} {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		cases[string(text)] = true
	}
	for text, valid := range cases {
		asJSON, err := yaml.YAMLToJSON([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		document, _ := jsonschema.UnmarshalJSON(bytes.NewReader(asJSON))
		_, loadErr := Parse("ucdn.yaml", []byte(text))
		if schemaErr := schema.Validate(document); (schemaErr == nil) != valid || (loadErr == nil) != valid {
			t.Errorf("%s\nshould be valid: %v\nschema: %v\nloader: %v", text, valid, schemaErr, loadErr)
		}
	}
}
