package metadata

import (
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/ucdn/ucdn/internal/diag"
	"github.com/ucdn/ucdn/internal/jsondoc"
)

// SourceMetadata is MI.SourceMetadata: the origins, in order of preference.
type SourceMetadata struct {
	generic
	Sources []Source `mi:"sources"`
}

// Source is an origin, reached at any of its endpoints.
type Source struct {
	Endpoints       []Endpoint `mi:"endpoints,required"`
	Protocol        Protocol   `mi:"protocol,required"`
	AcquisitionAuth *Auth      `mi:"acquisition-auth"`
}

func (s *Source) validate(_ *decoder, n jsondoc.Node) { requireEndpoint(n, s.Endpoints) }

func requireEndpoint(source jsondoc.Node, endpoints []Endpoint) {
	if endpoints != nil && len(endpoints) == 0 {
		source.Get("endpoints").Errorf("a source needs an endpoint")
	}
}

// SourceMetadataExtended is MI.SourceMetadataExtended.
type SourceMetadataExtended struct {
	generic
	Sources     []SourceExtended     `mi:"sources"`
	LoadBalance *LoadBalanceMetadata `mi:"load-balance"`
}

func (s *SourceMetadataExtended) validate(_ *decoder, n jsondoc.Node) {
	if b := s.LoadBalance; b != nil && b.Weights != nil && len(b.Weights) != len(s.Sources) {
		n.Get("load-balance").Errorf("there are %d weights for %d sources", len(b.Weights), len(s.Sources))
	}
}

// SourceExtended is a [Source] with settings for the connection and failover.
type SourceExtended struct {
	Endpoints       []Endpoint  `mi:"endpoints,required"`
	Protocol        Protocol    `mi:"protocol,required"`
	AcquisitionAuth *Auth       `mi:"acquisition-auth"`
	OriginHost      Endpoint    `mi:"origin-host"`
	Webroot         string      `mi:"webroot"`
	FollowRedirects *bool       `mi:"follow-redirects"` // nil means true
	TimeoutMS       *uint64     `mi:"timeout-ms"`
	FailoverErrors  []ErrorCode `mi:"failover-errors"`
}

func (s *SourceExtended) validate(_ *decoder, n jsondoc.Node) { requireEndpoint(n, s.Endpoints) }

// LoadBalanceMetadata is MI.LoadBalanceMetadata.
type LoadBalanceMetadata struct {
	generic
	Algorithm string   `mi:"balance-algorithm" enum:"random,content-hash,ip-hash"`
	Weights   []uint64 `mi:"balance-weights"`
	// PathPattern is a regular expression that the dCDN runs.
	PathPattern string `mi:"balance-path-pattern"`
}

func (b *LoadBalanceMetadata) validate(_ *decoder, n jsondoc.Node) {
	if len(b.Weights) > 0 && slices.Max(b.Weights) == 0 {
		n.Get("balance-weights").Errorf("every weight is 0")
	}
	// Only a warning, since the dCDN's engine may know more syntax than Go's.
	if _, err := syntax.Parse(b.PathPattern, syntax.Perl); err != nil {
		n.Get("balance-path-pattern").Warnf("%v", err)
	}
}

// DeliveryAuthorization is MI.DeliveryAuthorization. Passing one method is enough.
type DeliveryAuthorization struct {
	generic
	Methods []Auth `mi:"delivery-auth-methods"`
}

// Auth is MI.Auth.
type Auth struct {
	generic
	Type string `mi:"auth-type,required"`
	// Value is a [*HeaderAuth], an [*AWSv4Auth] or an [*Unknown].
	Value Value `mi:"auth-value,required"`
}

// decode takes RFC 8006's form, and the draft's examples' form, which wraps it
// in a GenericMetadata.
func (a *Auth) decode(d *decoder, n jsondoc.Node) {
	d.follow(n, "MI.Auth", func(n jsondoc.Node) {
		if wrapper := n.Get("generic-metadata-type"); wrapper.Exists() {
			if !strings.EqualFold(wrapper.Text(), "MI.Auth") {
				wrapper.Errorf("expected MI.Auth, found %.60q", wrapper.Text())
				return
			}
			a.decode(d, n.Require("generic-metadata-value"))
			return
		}
		refuseUnknownKeys(n, "auth-type", "auth-value")
		if name := n.Require("auth-type"); name.Exists() {
			a.Type = decodeString(name, property{required: true})
		}
		value := n.Require("auth-value")
		switch a.method() {
		case "headerauth":
			a.Type, a.Value = "MI.HeaderAuth", &HeaderAuth{}
		case "awsv4auth":
			a.Type, a.Value = "MI.AWSv4Auth", &AWSv4Auth{}
		default:
			if hint := diag.Suggest(a.Type, []string{"MI.HeaderAuth", "MI.AWSv4Auth"}); hint != "" {
				n.Get("auth-type").Warnf("unknown type, published as it is%s", hint)
			}
			a.Value = &Unknown{JSON: d.opaque(value)}
			return
		}
		d.decodeInto(value, a.Value)
	})
}

// method is the type as FCI.AuthTypes names it, in lower case.
func (a *Auth) method() string { return strings.TrimPrefix(strings.ToLower(a.Type), "mi.") }

// HeaderAuth is MI.HeaderAuth.
type HeaderAuth struct {
	generic
	Name  Token  `mi:"header-name,required"`
	Value Secret `mi:"header-value,required"`
}

// AWSv4Auth is MI.AWSv4Auth.
type AWSv4Auth struct {
	generic
	AccessKeyID     Secret   `mi:"access-key-id,required"`
	SecretAccessKey Secret   `mi:"secret-access-key,required"`
	Region          string   `mi:"aws-region,required"`
	Service         string   `mi:"aws-service"` // empty means "s3"
	HostName        Endpoint `mi:"host-name"`
}
