package config

import (
	"strings"
	"testing"
)

func TestPeeringAndPlayersFaults(t *testing.T) {
	const (
		listening = "listen: {cdni: ':0'}\n"
		cascading = listening + "upstreams: [{name: u, bearer-token-file: t}]\nprovider-id: AS1:0\n"
		asking    = "dcdns: [{name: d, fci: {file: f}, redirection: {url: 'http://d.example'"
		rewriting = "services: [{name: s, hosts: [v.example], manifests: {origin: {url: 'http://o.example"
	)
	for text, want := range map[string]string{
		"provider-id: '64500'":                                                          "is not a provider ID",
		"upstreams: [{name: u, bearer-token-file: t}]":                                  "upstreams need listen.cdni",
		listening + "upstreams: [{name: u}]":                                            "has to authenticate",
		listening + "upstreams: [{name: u, client-ca-file: ca}]":                        "go together",
		listening + "upstreams: [{name: u, bearer-token-file: t, services: [x]}]":       `no service is named "x"`,
		"cascade: {dns-target: a.example}":                                              "add upstreams",
		cascading + "cascade: {cache-targets: [x]}":                                     `no dCDN is named "x"`,
		cascading + "cascade: {own: {limits: [{limit-type: egress, maximum-hard: 1}]}}": "limits need usage.url",
		asking + "}}]":                                "set provider-id",
		cascading + asking + ", wait: 1m}}]":          "no longer than timeout",
		cascading + asking + ", headers: [Cookie]}}]": "is not passed to other CDNs",
		rewriting + "?a'}}}]":                         "cannot have a query",
		rewriting + "'}, aliases: ['a b']}}]":         "is not a place",
		rewriting + "'}, steering: {ttl: 500ms}}}]":   "whole seconds",
		"services: [{name: s, hosts: [v.example], manifests: {origin: {url: 'ftp://o.example'}}}]": "starts with http",
	} {
		if _, err := Parse("ucdn.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}
