package metadata

import (
	"fmt"
	"slices"
	"strings"
)

// Need is something that a dCDN must support: any one of some values of a capability.
type Need struct {
	// Capability is a type such as "FCI.AuthTypes".
	Capability string
	// AnyOf is spelt as fci.Capability.Supports is, such as "authe:awsv4auth".
	AnyOf []string
}

// needList gathers needs, each once.
type needList struct {
	needs      []Need
	unservable string
}

// demanding is a value that needs more of a dCDN than support for its type.
type demanding interface{ addNeeds(*needList) }

func (l *needList) add(capability string, anyOf ...string) {
	need := Need{Capability: capability}
	for _, value := range anyOf {
		need.AnyOf = append(need.AnyOf, strings.ToLower(value))
	}
	slices.Sort(need.AnyOf)
	need.AnyOf = slices.Compact(need.AnyOf)
	listed := func(n Need) bool { return n.Capability == capability && slices.Equal(n.AnyOf, need.AnyOf) }
	if len(anyOf) > 0 && !slices.ContainsFunc(l.needs, listed) {
		l.needs = append(l.needs, need)
	}
}

func (l *needList) addObjects(objects []Object) {
	// The two source types are alternatives: a dCDN uses the one that it knows.
	sourceTypes := []string{"MI.SourceMetadata", "MI.SourceMetadataExtended"}
	hasBoth := hasType(objects, sourceTypes[0]) && hasType(objects, sourceTypes[1])
	for _, o := range objects {
		switch {
		case !o.MandatoryToEnforce:
			continue
		case o.Incomprehensible:
			l.unservable = fmt.Sprintf("%.60q is mandatory to enforce and marked incomprehensible", o.Type)
			continue
		case hasBoth && slices.Contains(sourceTypes, o.Type):
			l.add("FCI.Metadata", sourceTypes...)
		default:
			l.add("FCI.Metadata", o.Type)
		}
		if v, ok := o.Value.(demanding); ok {
			v.addNeeds(l)
		}
	}
}

// addSources asks for the protocol of one source, or of all if the load is
// spread over them, and for every way of authenticating that any of them uses.
func (l *needList) addSources(sources []Source, allInUse bool) {
	var protocols []string
	for _, source := range sources {
		protocols = append(protocols, string(source.Protocol))
		if allInUse {
			l.add("FCI.AcquisitionProtocol", string(source.Protocol))
		}
		if source.AcquisitionAuth != nil {
			source.AcquisitionAuth.addNeeds(l)
		}
	}
	if !allInUse {
		l.add("FCI.AcquisitionProtocol", protocols...)
	}
}

func (s *SourceMetadata) addNeeds(l *needList) { l.addSources(s.Sources, false) }

func (s *SourceMetadataExtended) addNeeds(l *needList) {
	sources := make([]Source, len(s.Sources))
	for i, source := range s.Sources {
		sources[i] = Source{Protocol: source.Protocol, AcquisitionAuth: source.AcquisitionAuth}
	}
	l.addSources(sources, s.LoadBalance != nil)
	if s.LoadBalance != nil {
		s.LoadBalance.addNeeds(l)
	}
}

func (b *LoadBalanceMetadata) addNeeds(l *needList) {
	if b.Algorithm != "" {
		l.add("FCI.SourceMetadataExtended", b.Algorithm)
	}
}

func (a *Auth) addNeeds(l *needList)     { l.add("FCI.AuthTypes", "authe:"+a.method()) }
func (*HeaderAuth) addNeeds(l *needList) { l.add("FCI.AuthTypes", "authe:headerauth") }
func (*AWSv4Auth) addNeeds(l *needList)  { l.add("FCI.AuthTypes", "authe:awsv4auth") }

func (a *DeliveryAuthorization) addNeeds(l *needList) {
	var methods []string
	for _, auth := range a.Methods {
		methods = append(methods, "autho:"+auth.method())
	}
	l.add("FCI.AuthTypes", methods...)
}

func (r *RequestRouting) addNeeds(l *needList) {
	modes := slices.Clone(r.Modes)
	if slices.Contains(modes, "HTTP") {
		modes = append(modes, "HTTP-R") // the spelling in the draft's definition of the capability
	}
	l.add("FCI.RequestRouting", modes...)
}

func (p *PrivateFeatureList) addNeeds(l *needList) {
	for _, feature := range p.Features {
		l.add("FCI.PrivateFeatures", feature.OID+"/"+feature.Type)
	}
}

// addNeeds adds nothing under the two policies that let the dCDN use other nodes.
func (s *OcnSelection) addNeeds(l *needList) {
	add := func(prefix, value string) {
		if value != "" && s.Selection == AttemptOrFailed {
			l.add("FCI.OcnSelection", prefix+value)
		}
	}
	add("type:", s.Type)
	if s.Delivery != nil {
		add("medium:", s.Delivery.Medium)
		add("transport:", s.Delivery.Transport)
	}
}

func (p *ProcessingStages) addNeeds(l *needList) {
	add := func(feature string, used bool) {
		if used {
			l.add("FCI.ProcessingStages", feature)
		}
	}
	for _, rule := range slices.Concat(p.ClientRequest, p.OriginRequest, p.OriginResponse, p.ClientResponse) {
		add("ExpressionMatch", rule.Match != nil)
		for _, action := range rule.StageMetadata {
			add("RequestTransform", action.RequestTransform != nil)
			add("ResponseTransform", action.ResponseTransform != nil)
			l.addObjects(action.GenericMetadata)
		}
	}
}
